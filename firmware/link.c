#include "link.h"

#include <avr/interrupt.h>
#include <avr/io.h>

#define BAUD 500000UL /* exact at 16 MHz, which 115200 is not */
#define END 0xC0
#define ESCAPE 0xDB
#define ESCAPED_END 0xDC
#define ESCAPED_ESCAPE 0xDD
#define OVERHEAD 7                /* kind, sequence number and CRC */
#define CRC_RESIDUE 0xDEBB20E3UL /* what is left once a frame and its own CRC have gone through */

/* Rings of 256 bytes, so that their indices wrap by themselves. */
static volatile uint8_t input[256], input_head, input_tail;
static volatile uint8_t output[256], output_head, output_tail;

void link_start(void) {
    UCSR0A = _BV(U2X0);
    UBRR0 = F_CPU / 8 / BAUD - 1;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
}

ISR(USART_RX_vect) {
    uint8_t byte = UDR0, next = input_head + 1;
    if (next != input_tail) { /* a byte that finds no room is lost, and its frame fails the CRC */
        input[input_head] = byte;
        input_head = next;
    }
}

ISR(USART_UDRE_vect) {
    if (output_tail == output_head)
        UCSR0B &= ~_BV(UDRIE0);
    else
        UDR0 = output[output_tail++];
}

static uint32_t crc_step(uint32_t crc, uint8_t byte) {
    crc ^= byte;
    for (uint8_t bit = 0; bit < 8; bit++)
        crc = crc & 1 ? (crc >> 1) ^ 0xEDB88320UL : crc >> 1;
    return crc;
}

bool link_has_input(void) { return input_tail != input_head; }

const struct command *link_receive(uint8_t *body_size) {
    static union { struct command command; uint8_t bytes[32]; } frame;
    static uint32_t crc = ~0UL;
    static uint8_t size;
    static bool escaped, spoilt;

    if (!link_has_input())
        return 0;
    uint8_t byte = input[input_tail];
    input_tail++;
    if (byte == END) {
        bool sound = !spoilt && !escaped && size >= OVERHEAD && crc == CRC_RESIDUE;
        *body_size = size - OVERHEAD;
        crc = ~0UL;
        size = escaped = spoilt = 0;
        return sound ? &frame.command : 0;
    }
    if (escaped) {
        escaped = false;
        spoilt |= byte != ESCAPED_END && byte != ESCAPED_ESCAPE;
        byte = byte == ESCAPED_END ? END : ESCAPE;
    } else if (byte == ESCAPE) {
        escaped = true;
        return 0;
    }
    spoilt |= size == sizeof frame.bytes;
    if (!spoilt) {
        frame.bytes[size++] = byte;
        crc = crc_step(crc, byte);
    }
    return 0;
}

static void put(uint8_t byte) {
    while ((uint8_t)(output_head + 1) == output_tail) {}
    output[output_head] = byte;
    output_head++;
    UCSR0B |= _BV(UDRIE0);
}

static uint32_t put_escaped(const void *data, uint8_t size, uint32_t crc) {
    for (const uint8_t *byte = data; size--; byte++) {
        crc = crc_step(crc, *byte);
        if (*byte == END || *byte == ESCAPE)
            put(ESCAPE);
        put(*byte == END ? ESCAPED_END : *byte == ESCAPE ? ESCAPED_ESCAPE : *byte);
    }
    return crc;
}

void link_send(uint8_t kind, uint16_t sequence, const void *body, uint8_t size) {
    put(END);
    uint32_t crc = put_escaped(&kind, 1, ~0UL);
    crc = put_escaped(&sequence, 2, crc);
    crc = ~put_escaped(body, size, crc);
    put_escaped(&crc, 4, 0);
    put(END);
}

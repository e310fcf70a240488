/* An ATmega328P on simavr, with its serial port, pin D9 and the stop button brought out for chip.py. */
#include <stdlib.h>
#include <string.h>

#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#define ROOM (1 << 21)

enum { DDRB = 0x24, PORTB = 0x25, TCCR1A = 0x80, TIMER1_COMPA = 11 };

struct chip {
    avr_t *avr;
    uint8_t input[ROOM], output[ROOM];
    size_t input_size, input_taken, output_size, edge_count;
    uint64_t edges[4096]; /* the cycle, doubled, plus the level */
    int compare_output, level, paused;
};

static void never_sleep(avr_t *avr, avr_cycle_count_t cycles) {}

static void quiet(avr_t *avr, const int level, const char *format, va_list arguments) {}

static avr_irq_t *uart(struct chip *chip, int which) {
    return avr_io_getirq(chip->avr, AVR_IOCTL_UART_GETIRQ('0'), which);
}

static void feed(struct chip *chip) {
    while (!chip->paused && chip->input_taken < chip->input_size)
        avr_raise_irq(uart(chip, UART_IRQ_INPUT), chip->input[chip->input_taken++]);
    if (chip->input_taken == chip->input_size)
        chip->input_taken = chip->input_size = 0;
}

static void on_room(avr_irq_t *irq, uint32_t value, void *parameter) {
    struct chip *chip = parameter;
    chip->paused = 0;
    feed(chip);
}

static void on_full(avr_irq_t *irq, uint32_t value, void *chip) { ((struct chip *)chip)->paused = value; }

static void on_byte(avr_irq_t *irq, uint32_t value, void *parameter) {
    struct chip *chip = parameter;
    if (chip->output_size < ROOM)
        chip->output[chip->output_size++] = value;
}

/* simavr 1.6 moves a compare output at every overflow and every write to OCR1A, as only the PWM modes should.
   So the pin is worked out here as the data sheet has it, from simavr's compare matches and the chip's registers. */
static void update_pin(avr_irq_t *irq, uint32_t value, void *parameter) {
    struct chip *chip = parameter;
    const uint8_t *data = chip->avr->data;
    int level = data[DDRB] & 2 && (data[TCCR1A] >> 6 ? chip->compare_output : data[PORTB] & 2);
    if (level != chip->level && chip->edge_count < 4096)
        chip->edges[chip->edge_count++] = 2 * chip->avr->cycle + level;
    chip->level = level;
}

static void on_match(avr_irq_t *irq, uint32_t raised, void *parameter) {
    struct chip *chip = parameter;
    int action = chip->avr->data[TCCR1A] >> 6; /* nothing, toggle, clear, set */
    if (raised && action)
        chip->compare_output = action == 1 ? !chip->compare_output : action == 3;
    update_pin(irq, raised, chip);
}

static avr_cycle_count_t wake(avr_t *avr, avr_cycle_count_t when, void *parameter) { return 0; }

void chip_button(struct chip *chip, int pressed) {
    avr_raise_irq(avr_io_getirq(chip->avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 2), !pressed);
}

struct chip *chip_open(const char *path) {
    elf_firmware_t firmware = {0};
    avr_global_logger_set(quiet);
    if (elf_read_firmware(path, &firmware))
        return NULL;
    struct chip *chip = calloc(1, sizeof *chip);
    avr_t *avr = chip->avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = 16000000;
    avr_load_firmware(avr, &firmware);
    avr->sleep = never_sleep;
    uint32_t flags = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(uart(chip, UART_IRQ_OUTPUT), on_byte, chip);
    avr_irq_register_notify(uart(chip, UART_IRQ_OUT_XON), on_room, chip);
    avr_irq_register_notify(uart(chip, UART_IRQ_OUT_XOFF), on_full, chip);
    avr_irq_register_notify(avr_get_interrupt_irq(avr, TIMER1_COMPA) + AVR_INT_IRQ_PENDING, on_match, chip);
    const int registers[] = {DDRB, PORTB, TCCR1A};
    for (int each = 0; each < 3; each++)
        avr_irq_register_notify(avr_iomem_getirq(avr, registers[each], NULL, AVR_IOMEM_IRQ_ALL), update_pin, chip);
    chip_button(chip, 0);
    return chip;
}

void chip_send(struct chip *chip, const uint8_t *data, size_t size) {
    if (chip->input_size + size > ROOM)
        abort();
    memcpy(chip->input + chip->input_size, data, size);
    chip->input_size += size;
    feed(chip);
}

/* Returns 0 if the chip has crashed. */
int chip_run(struct chip *chip, uint64_t until) {
    avr_t *avr = chip->avr;
    if (until > avr->cycle)
        avr_cycle_timer_register(avr, until - avr->cycle, wake, chip);
    while (avr->cycle < until)
        if (avr_run(avr) >= cpu_Done)
            return 0;
    return 1;
}

size_t chip_take_output(struct chip *chip, uint8_t *into) {
    size_t size = chip->output_size;
    memcpy(into, chip->output, size);
    chip->output_size = 0;
    return size;
}

size_t chip_take_edges(struct chip *chip, uint64_t *into) {
    size_t count = chip->edge_count;
    memcpy(into, chip->edges, count * sizeof *into);
    chip->edge_count = 0;
    return count;
}

void chip_close(struct chip *chip) {
    avr_terminate(chip->avr);
    free(chip);
}

/* hilbox: a trigger box for the ATmega328P that keeps time and limits by itself. See docs/hilbox.md. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

#include "link.h"
#include "pulses.h"

#define HEARTBEAT_TIMEOUT MS(250)
#define HELLO_EVERY MS(250)
#define FIRE_NOTICE US(100)

static enum state state = NO_LIMITS;
static bool has_limits;
static uint16_t last_sequence;
static uint32_t heartbeat_at, quiet_since;
static volatile bool chores_due;

ISR(TIMER0_OVF_vect) { chores_due = true; }

static bool button_pressed(void) { return !(PIND & _BV(PD2)); }

static void disarm(enum state into, enum result why) {
    pulses_drop_all(why);
    state = has_limits || into == STOPPED ? into : NO_LIMITS; /* a stop counts even before the limits have come */
}

static void say_hello(uint16_t sequence) {
    struct { char name[6]; uint8_t version; uint32_t ticks_per_s; } hello = {"hilbox", PROTOCOL_VERSION, TICKS_PER_S};
    link_send(HELLO, sequence, &hello, sizeof hello);
}

static bool well_formed(uint8_t kind, uint8_t size) {
    switch (kind) {
    case IDENTIFY: case CLOCK: case ARM: case DISARM: case FIRE: return size == 0;
    case SET_LIMITS: return size == sizeof(struct limits);
    case SCHEDULE: return size == 6;
    case CANCEL: return size == 2;
    default: return false;
    }
}

static enum result obey(const struct command *command, uint32_t now) {
    /* A frame that comes twice must not act twice. To disarm is always safe. */
    if ((int16_t)(command->sequence - last_sequence) <= 0 && command->kind != DISARM)
        return REPEATED;
    last_sequence = command->sequence;
    switch (command->kind) {
    case CLOCK:
        heartbeat_at = now;
        return OK;
    case SET_LIMITS: {
        enum result result = state == ARMED ? IS_ARMED : pulses_set_limits(&command->limits);
        has_limits |= result == OK;
        if (result == OK && state == NO_LIMITS)
            state = DISARMED;
        return result;
    }
    case ARM:
        if (!has_limits)
            return BAD_LIMITS;
        if (state == STOPPED || button_pressed())
            return BUTTON;
        state = ARMED;
        heartbeat_at = now;
        return OK;
    case DISARM:
        disarm(button_pressed() ? STOPPED : DISARMED, NOT_ARMED);
        return OK;
    case CANCEL:
        return pulses_cancel(command->cancelled);
    }
    if (state != ARMED)
        return NOT_ARMED;
    if (command->kind == FIRE)
        return pulses_add(command->sequence, clock_now() + FIRE_NOTICE, 0);
    return pulses_add(command->sequence, command->schedule.at, command->schedule.follows);
}

static void answer(const struct command *command, uint8_t size) {
    uint32_t now = quiet_since = clock_now();
    bool understood = well_formed(command->kind, size);
    if (understood && command->kind == IDENTIFY) { /* a new host, which must not inherit an armed box */
        disarm(state == STOPPED ? STOPPED : DISARMED, NOT_ARMED);
        last_sequence = command->sequence;
        say_hello(command->sequence);
        return;
    }
    uint8_t result = understood ? obey(command, now) : UNKNOWN;
    struct { uint8_t result, state; uint32_t now, fired; } status = {result, state, now, pulses_fired};
    link_send(STATUS, command->sequence, &status, sizeof status);
}

static void do_chores(void) {
    uint32_t now = clock_now();
    wdt_reset();
    if (button_pressed())
        disarm(STOPPED, BUTTON);
    else if (state == ARMED && now - heartbeat_at > HEARTBEAT_TIMEOUT)
        disarm(LAPSED, NO_HEARTBEAT);
    pulses_report();
    if (now - quiet_since > HELLO_EVERY) { /* so that a host never has to write to a port to learn what is on it */
        quiet_since = now;
        say_hello(0);
    }
    PORTB = state == ARMED ? _BV(PB5) : 0; /* the board's LED */
}

int main(void) {
    MCUSR = 0;
    wdt_enable(WDTO_60MS); /* should this program hang, a reset lets go of the line */
    PORTD = _BV(PD2);
    DDRB = _BV(PB5);
    TCCR0B = _BV(CS01) | _BV(CS00); /* overflows every 1.024 ms */
    TIMSK0 = _BV(TOIE0);
    pulses_start();
    link_start();
    sleep_enable();
    sei();
    quiet_since = clock_now();
    say_hello(0);
    for (;;) {
        uint8_t size;
        const struct command *command = link_receive(&size);
        if (command)
            answer(command, size);
        if (chores_due) {
            chores_due = false;
            do_chores();
        }
        cli();
        if (!link_has_input() && !chores_due) {
            sei(); /* takes effect only after the next instruction, so no wake-up is missed */
            sleep_cpu();
        }
        sei();
    }
}

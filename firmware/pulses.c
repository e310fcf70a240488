#include "pulses.h"

#include <avr/interrupt.h>
#include <avr/io.h>
#include <util/atomic.h>

#include "link.h"

#define SLOTS 32 /* divides 256, so that the indices below may wrap */
#define MOST_PENDING 20
#define LEAST_NOTICE US(50)
#define MOST_NOTICE MS(1000)
#define LEAST_GAP US(200)       /* from a falling edge to the next rising one */
#define TOO_NEAR US(20)         /* to change the timer's mind without racing it */
#define LOAD_WITHIN MS(16)      /* half a turn of the 16-bit timer */
#define LONGEST_INTERVAL (1UL << 30)

#define DISCONNECTED 0
#define CLEAR_ON_MATCH _BV(COM1A1)
#define SET_ON_MATCH (_BV(COM1A1) | _BV(COM1A0))

struct pulse {
    uint32_t at;
    uint16_t sequence;
    uint8_t place_in_burst; /* from 1; 0 stands for no pulse at all */
};

uint32_t pulses_fired;
static struct limits limits;
static struct pulse queue[SLOTS], last_fired;

/* In order: reported <= next <= end. Those before `next` have risen. */
static volatile uint8_t reported, next, end;
static volatile enum { LOW, LOADED, HIGH } line;
static volatile bool missed;
static uint32_t edge_at;

/* The clock starts two seconds before it wraps, so that a mistake about wrapping shows at once. */
static volatile uint16_t turns = -61;

void pulses_start(void) {
    DDRB |= _BV(PB1);
    TCCR1A = DISCONNECTED;
    TCCR1B = _BV(CS11);
    TIMSK1 = _BV(TOIE1) | _BV(OCIE1A);
}

ISR(TIMER1_OVF_vect) { turns++; }

uint32_t clock_now(void) {
    uint16_t low, high;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        low = TCNT1;
        high = turns + ((TIFR1 & _BV(TOV1)) && low < 0x8000); /* a turn whose interrupt is still waiting */
    }
    return (uint32_t)high << 16 | low;
}

/* These two run with interrupts off. */

static void aim(uint32_t at, uint8_t action) {
    edge_at = at;
    OCR1A = at;
    TCCR1A = action;
}

static void load_next(void) {
    if (line != LOW || next == end || missed)
        return;
    uint32_t at = queue[next % SLOTS].at;
    int32_t wait = at - clock_now();
    if (wait < TOO_NEAR) {
        missed = true; /* never late */
    } else if (wait < LOAD_WITHIN) {
        aim(at, SET_ON_MATCH);
        line = LOADED;
    }
}

/* The timer has already moved the pin; this only prepares its next edge. */
ISR(TIMER1_COMPA_vect) {
    if (line == LOW || (int32_t)(clock_now() - edge_at) <= 0)
        return; /* a match of the register's earlier value */
    if (line == LOADED) {
        aim(edge_at + limits.width, CLEAR_ON_MATCH);
        line = HIGH;
        next++;
    } else {
        TCCR1A = DISCONNECTED;
        line = LOW;
        load_next();
    }
}

enum result pulses_set_limits(const struct limits *wanted) {
    uint32_t shortest = wanted->width + LEAST_GAP;
    if (wanted->width < US(100) || wanted->width > MS(20) || !wanted->max_pulses || !wanted->burst_pulses ||
        wanted->interval < shortest || wanted->interval > LONGEST_INTERVAL ||
        (wanted->burst_pulses > 1 && (wanted->burst_spacing < shortest || wanted->burst_spacing > LONGEST_INTERVAL)))
        return BAD_LIMITS;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { limits = *wanted; }
    pulses_fired = 0;
    return OK;
}

enum result pulses_add(uint16_t sequence, uint32_t at, uint16_t follows) {
    uint8_t pending = end - reported;
    const struct pulse *before = pending ? &queue[(uint8_t)(end - 1) % SLOTS] : &last_fired;
    int32_t wait = at - clock_now();
    if (wait < LEAST_NOTICE)
        return PAST;
    if (wait > MOST_NOTICE)
        return TOO_FAR;
    if (pulses_fired + pending >= limits.max_pulses)
        return USED_UP;
    if (follows && (follows != before->sequence || !before->place_in_burst ||
                    before->place_in_burst >= limits.burst_pulses))
        return BAD_BURST;
    int32_t least_gap = follows ? limits.burst_spacing : limits.interval;
    if (before->place_in_burst && (int32_t)(at - before->at) < least_gap)
        return TOO_SOON;
    if (pending == MOST_PENDING)
        return FULL;
    queue[end % SLOTS] = (struct pulse){at, sequence, follows ? before->place_in_burst + 1 : 1};
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        end++;
        load_next();
    }
    return OK;
}

/* Says whether the pulse at `from` was among those dropped. */
static bool drop_from(uint8_t from, enum result why) {
    uint8_t old_end = end, first = from;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        if ((int8_t)(first - next) < 0)
            first = next;
        if (first == next && line == LOADED) {
            if ((int32_t)(edge_at - clock_now()) < TOO_NEAR) {
                first++;
            } else {
                TCCR1A = DISCONNECTED;
                line = LOW;
            }
        }
        end = first;
        missed &= next != end;
    }
    for (uint8_t index = first; index != old_end; index++)
        link_send(DROPPED, queue[index % SLOTS].sequence, &why, 1);
    return first == from;
}

enum result pulses_cancel(uint16_t sequence) {
    for (uint8_t index = reported; index != end; index++)
        if (queue[index % SLOTS].sequence == sequence)
            return drop_from(index, CANCELLED) ? OK : PAST;
    return PAST;
}

void pulses_drop_all(enum result why) { drop_from(reported, why); }

void pulses_report(void) {
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { load_next(); }
    if (missed)
        pulses_drop_all(PAST);
    if (reported != next) { /* one at a time, so that the stop button is never kept waiting */
        last_fired = queue[reported++ % SLOTS];
        pulses_fired++;
        link_send(FIRED, last_fired.sequence, &last_fired.at, 4);
    }
    if (clock_now() - last_fired.at > LONGEST_INTERVAL)
        last_fired.place_in_burst = 0; /* forget it before the clock wraps round to it */
}

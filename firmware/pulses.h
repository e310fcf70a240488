/* The clock, and the queue of pulses that Timer1's compare output makes on pin D9. */
#pragma once
#include <stdbool.h>
#include "protocol.h"

extern uint32_t pulses_fired; /* since the limits were set */

void pulses_start(void);
uint32_t clock_now(void);

enum result pulses_set_limits(const struct limits *wanted);

/* `follows` is the sequence number of the pulse before it in a burst, or 0. */
enum result pulses_add(uint16_t sequence, uint32_t at, uint16_t follows);

/* Drops that pulse and all that come after it. */
enum result pulses_cancel(uint16_t sequence);
void pulses_drop_all(enum result why);

/* Acknowledges what has fired. Call about every millisecond. */
void pulses_report(void);

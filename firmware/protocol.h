/* The wire protocol, which docs/hilbox.md describes. Numbers are little-endian, as the chip's own are. */
#pragma once
#include <stdint.h>

#define PROTOCOL_VERSION 1
#define TICKS_PER_S 2000000UL
#define US(n) ((int32_t)(n) * 2)
#define MS(n) US((n) * 1000L)

enum kind {
    IDENTIFY = 1, CLOCK, SET_LIMITS, ARM, DISARM, SCHEDULE, CANCEL, FIRE,
    HELLO = 0x80, STATUS, FIRED, DROPPED,
};

enum state { NO_LIMITS, DISARMED, ARMED, LAPSED, STOPPED };

enum result {
    OK, UNKNOWN, REPEATED, NOT_ARMED, IS_ARMED, BAD_LIMITS, PAST, TOO_FAR, TOO_SOON, USED_UP, FULL, BAD_BURST,
    BUTTON, CANCELLED, NO_HEARTBEAT,
};

struct limits {
    uint32_t width, interval, burst_spacing, max_pulses;
    uint8_t burst_pulses;
};

struct command {
    uint8_t kind;
    uint16_t sequence;
    union {
        struct limits limits;
        struct { uint32_t at; uint16_t follows; } schedule;
        uint16_t cancelled;
    };
};

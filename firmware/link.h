/* Frames on the serial port: SLIP around a kind, a sequence number, a body and a CRC-32. */
#pragma once
#include <stdbool.h>
#include "protocol.h"

void link_start(void);
bool link_has_input(void);

/* Takes one byte, if there is one. When that ends a sound frame, gives it and the size of its body. */
const struct command *link_receive(uint8_t *body_size);

void link_send(uint8_t kind, uint16_t sequence, const void *body, uint8_t size);

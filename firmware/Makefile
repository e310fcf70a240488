# make                           builds build/hilbox.hex
# make flash PORT=/dev/ttyACM0   also writes it to an Uno or Nano, with avrdude
BUILD ?= build
UPLOAD_BAUD ?= 115200
SOURCES = main.c link.c pulses.c
CFLAGS = -mmcu=atmega328p -DF_CPU=16000000UL -std=gnu11 -Os -Wall -Wextra -Werror

$(BUILD)/hilbox.hex: $(BUILD)/hilbox.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/hilbox.elf: $(SOURCES) $(wildcard *.h) Makefile
	mkdir -p $(BUILD)
	avr-gcc $(CFLAGS) -o $@ $(SOURCES)

flash: $(BUILD)/hilbox.hex
	$(if $(PORT),,$(error Name the port: make flash PORT=/dev/ttyACM0))
	avrdude -p atmega328p -c arduino -P $(PORT) -b $(UPLOAD_BAUD) -U flash:w:$<:i

.PHONY: flash

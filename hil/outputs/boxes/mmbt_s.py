"""Neurospec MMBT-S: a raw byte. Its switch, which cannot be read, makes it latch or pulse; both are served."""

from typing import TYPE_CHECKING

from hil.outputs.boxes.box import Box

if TYPE_CHECKING:
    from hil.outputs.serial_port import SerialSettings


class MmbtS(Box):
    baud = 9600
    pulse_ms = 8
    needs_dtr = True
    keys = ("code", "boot_s")  # no baud: 1200 would start its bootloader

    @classmethod
    def busy_ms(cls, settings: "SerialSettings") -> float:
        # Switched to pulse, it gives each byte 8 ms, perhaps the closing 00 too, and a code behind them comes late.
        return max(settings.pulse_ms, cls.pulse_ms) + cls.pulse_ms

"""BioSemi USB trigger interface: a raw byte, which the box clears by itself."""

from typing import TYPE_CHECKING

from hil.outputs.boxes.box import Box, Commands

if TYPE_CHECKING:
    from hil.outputs.serial_port import SerialSettings


class BioSemi(Box):
    pulse_ms = 8

    @classmethod
    def busy_ms(cls, settings: "SerialSettings") -> float:
        return max(settings.pulse_ms, cls.pulse_ms)

    def commands(self) -> Commands:
        return Commands(b"", bytes([self._settings.code]), b"")

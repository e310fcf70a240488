"""What a serial output needs to know of each of its devices."""

from typing import TYPE_CHECKING, ClassVar

from hil.outputs.line import Line
from hil.outputs.ports import Port
from hil.timer import Timer

if TYPE_CHECKING:
    from hil.outputs.serial_port import SerialSettings


class SerialDevice(Line):
    baud: ClassVar[int] = 115200
    pulse_ms: ClassVar[float] = 2
    keys: ClassVar[tuple[str, ...]] = ("code", "baud", "boot_s")  # of those that only some devices take

    def __init__(self, settings: "SerialSettings", port: Port, timer: Timer) -> None:
        super().__init__(settings.duration_s, timer)
        self._settings, self._port = settings, port

    @classmethod
    def vet(cls, settings: "SerialSettings") -> None:
        """Raise ValueError for settings that this device cannot honour."""

    @classmethod
    def busy_ms(cls, settings: "SerialSettings") -> float:
        return settings.pulse_ms

    def check(self) -> str:
        return self._port.check()

"""A trigger box on a serial port."""

import contextlib
import math
import os
import socket
import time
from typing import Literal, Self

import serial
from pydantic import Field, model_validator
from serial.tools import list_ports

from hil.errors import InputError, listing
from hil.events import Order
from hil.outputs.output import Output, OutputSettings

_HEALTH_S = 0.25


class SerialSettings(OutputSettings):
    port: str = Field(min_length=1, description="`/dev/ttyUSB0`, `COM3`, or any pyserial URL.")
    device: Literal["triggerbox"] = Field("triggerbox", description="The wire protocol.")
    code: int = Field(1, ge=1, le=255, description="The lines to raise, as a number.")
    pulse_ms: float = Field(2, gt=0, le=1000, description="How long they stay high.")

    @model_validator(mode="after")
    def _pulses_apart(self) -> Self:
        if self.limits and self.pulse_ms >= (self.limits.min_burst_spacing_ms or 1000 * self.limits.min_interval_s):
            raise ValueError("pulse_ms is as long as the time between pulses, so they would merge. Shorten it.")
        return self

    @property
    def duration_s(self) -> float:
        return self.pulse_ms / 1000

    @property
    def exclusive_use(self) -> str:
        return self.port

    def identity(self) -> dict[str, str | float]:
        return {"device": self.device}


class SerialOutput(Output):
    settings_class = SerialSettings

    def __init__(self, name: str, settings: SerialSettings) -> None:
        super().__init__(name, settings)
        self._settings = settings
        self._code = bytes([settings.code])
        self._port: serial.SerialBase | None = None
        self._high_until = math.inf
        self._driven = False

    def check(self) -> str:
        port = self._settings.port
        if "://" in port:
            return f"{port} (a URL, not opened)"
        present = [found.device for found in list_ports.comports()]
        if not os.path.exists(port) and port.upper() not in map(str.upper, present):
            raise InputError(f'there is no port "{port}". Plug the box in. Ports here: {listing(present)}.', "port")
        return f"{port} is present (not opened)"

    def open(self) -> None:
        self.check()
        try:
            port = serial.serial_for_url(
                self._settings.port, 115200, timeout=0, write_timeout=0.05, exclusive=True, do_not_open=True
            )
            port.rts = port.dtr = False  # pyserial would assert both, and some cables fire on RTS
            port.open()
        except (OSError, ValueError) as error:
            raise InputError(
                f'"{self._settings.port}" cannot be opened ({error}). Close other programs that use it, and check '
                "that you may (on Linux, the dialout group). `hil devices` lists the ports.",
                "port",
            ) from None
        if connection := getattr(port, "_socket", None):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._port, self.next_service = port, 0.0

    def set_armed(self, armed: bool) -> None:
        if self._port and (armed or self.failure):  # a latching box may have been left high
            self._driven = True
            self._port.write(b"\0")

    def fire(self, order: Order) -> None:
        assert self._port is not None
        if self._high_until < math.inf:
            self._port.write(b"\0")
        self._port.write(self._code)
        self.next_service = self._high_until = time.perf_counter() + self._settings.duration_s
        self._port.read(64)  # raises if the far end has gone, which a write alone may not show

    def service(self, now: float) -> None:
        assert self._port is not None
        if now >= self._high_until:
            self._high_until = math.inf
            self._port.write(b"\0")
        self._port.read(64)
        self.next_service = min(self._high_until, now + _HEALTH_S)

    def close(self) -> None:
        if self._port:
            with contextlib.suppress(OSError):
                if self._driven:
                    self._port.write(b"\0")  # never the vendor's FF, which raises every line
            self._port.close()
            self._port = None

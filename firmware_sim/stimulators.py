"""Emulated TMS stimulators: a serial control port, and a trigger input that is wired to a box."""

import math
import struct
from typing import Any

from firmware_sim.box import Box


class Stimulator(Box):
    """Its public attributes are its front panel. `trigger` is the box whose lines fire it."""

    tick_s = 0.002

    def __init__(self, trigger: Box | None = None, charge_s: float = 0.05, level_triggered: bool = False) -> None:
        super().__init__()
        self.armed, self.intensity, self.coil_c, self.pulses_per_trigger = False, 30, 22.0, 1
        self.deaf = False  # its control cable has come off
        self.discharges: list[tuple[float, int]] = []  # time and intensity
        self.commands: list[bytes] = []
        self._trigger, self._charge_s, self._level_triggered = trigger or Box(), charge_s, level_triggered
        self._charged_at, self._edges_seen, self._high, self._held = -math.inf, 0, False, b""

    def tick(self, now: float) -> bytes:
        for at, lines in self._trigger.edges[self._edges_seen :]:
            self._edges_seen += 1
            self._live_until(at)
            if lines and not self._high:
                self._discharge(at)
            self._high = bool(lines)
        self._live_until(now)
        return b""

    def state(self) -> dict[str, Any]:
        return {"armed": self.armed, "discharges": self.discharges}

    def _live_until(self, now: float) -> None:
        while self._level_triggered and self._high and self.armed and self._charged_at <= now:
            self._discharge(self._charged_at)

    def _arm(self, now: float) -> None:
        self.armed, self._charged_at = True, now + self._charge_s

    def _discharge(self, at: float) -> None:
        if self.armed and at >= self._charged_at:
            self.discharges += [(at, self.intensity)] * self.pulses_per_trigger
            self._charged_at = at + self._charge_s


class Magstim(Stimulator):
    """A 200² or BiStim², or with a software `version` a Rapid²."""

    baud = 9600

    def __init__(self, *arguments: Any, version: int = 0, idle_s: float = 60, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.remote, self.has_coil, self.unlock_code = False, True, b"1234-abcd" if version >= 9 else b"@"
        self._version, self._idle_s, self._heard_at = version, idle_s, math.inf

    def receive(self, data: bytes, now: float) -> bytes:
        self._held += b"" if self.deaf else data
        reply = b""
        while self._held:
            size = 5 if self._held[0] in b"@AC" else 3
            if self._held[:2] == b"Q" + self.unlock_code[:1]:
                size = 2 + len(self.unlock_code)
            if len(self._held) < size:
                break
            frame, self._held = self._held[:size], self._held[size:]
            self._heard_at = now
            self.commands.append(frame[:-1])
            body = self._obey(frame[:-1], now) if sum(frame) % 256 == 255 else b"?"
            reply += b"?" if body is None else frame[:1] + body + bytes([255 - (frame[0] + sum(body)) % 256])
        return reply

    def _live_until(self, now: float) -> None:
        if self.armed and self.remote and now - self._heard_at > 1:
            super()._live_until(self._heard_at + 1)
            self.armed = self.remote = False
        if self.remote and now - self._charged_at > self._idle_s:
            self.armed = False
        super()._live_until(now)

    def _status(self, now: float) -> bytes:
        stage = 1 if not self.armed else 4 if now >= self._charged_at else 2
        return bytes([stage | 8 * self.has_coil | 128 * self.remote])

    def _obey(self, command: bytes, now: float) -> bytes | None:
        letter = command[:1]
        if letter in b"QR":
            self.remote = letter == b"Q"
            self.armed &= self.remote
            return self._status(now)
        status = self._status(now)  # from before the command
        rapid = status + bytes([0x30 | 8 * (self.pulses_per_trigger == 1)])
        if letter == b"F":
            return status + b"%03d%03d" % (10 * self.coil_c, 10 * self.coil_c - 5)
        if letter == b"J" and not self._version:
            return status + b"%03d%03d010" % (self.intensity, 0 if self.pulses_per_trigger == 1 else 40)
        if letter == b"N" and self._version:
            return status + b"V%d.2.0\0" % self._version
        if letter == b"\\" and self._version:
            return rapid + (b"%03d" % self.intensity).ljust(17 + (self._version >= 7) + 2 * (self._version >= 9), b"0")
        if letter == b"x" and self._version >= 9:
            return rapid + b"\0\0"
        if letter not in b"@E":
            return None
        if not self.remote or (command == b"EB" and (self.armed or not self.has_coil)):
            return b"S"
        if letter == b"@":
            if not command[1:].isdigit() or int(command[1:]) > 100:
                return b"?"
            self.intensity = int(command[1:])
        elif command == b"EB":
            self._arm(now)
        elif command == b"EH":
            self._discharge(now)
        else:
            self.armed = False
        return status


class MagVenture(Stimulator):
    """An X100. It needs no keep-alive, so it stays enabled when its host dies."""

    baud = 38400

    def __init__(self, *arguments: Any, reports_delays: bool = True, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.mode, self.waveform, self.train_running, self.trigger_delay_ms = 0, 1, False, 0.0
        self.disables_to_miss = 0
        self._reports_delays, self._told = reports_delays, 0

    def tick(self, now: float) -> bytes:
        self.pulses_per_trigger = (2 if self.mode >= 2 else 1) * (3 if self.waveform == 3 else 1)
        super().tick(now)
        fresh, self._told = len(self.discharges) - self._told, len(self.discharges)
        return self._event(2, 0xFE, 0xFF) * fresh

    def receive(self, data: bytes, now: float) -> bytes:
        self._held += b"" if self.deaf else data
        reply = b""
        while len(self._held) > 1 and len(self._held) >= (size := self._held[1] + 4):
            frame, self._held = self._held[:size], self._held[size:]
            if frame == self._frame(frame[2:-2]):
                self.commands.append(frame[2:-2])
                reply += self._obey(frame[2:-2], now)
        return reply

    def _obey(self, command: bytes, now: float) -> bytes:
        kind = command[0]
        if kind in (0, 5):
            serial_number = b"\x00\xfe\xff"  # bytes that also begin and end a frame
            status = bytes([kind, self._flags(), *serial_number, round(self.coil_c), 72, self.intensity, 0])
            return self._frame(status + bytes([0, 0, 0, 0, 0, self.train_running] if kind else []))
        if kind == 10 and self._reports_delays:
            return self._frame(struct.pack(">BBHhH", 10, 0, round(10 * self.trigger_delay_ms), 0, 0))
        if kind == 1:
            self.intensity = command[1]
            return self._event(1, self.intensity, 0)
        if command == b"\x02\x00" and self.disables_to_miss:
            self.disables_to_miss -= 1
        elif kind == 2:
            self.armed = False
            if command[1]:
                self._arm(now)
            return self._event(3, round(self.coil_c), 72) + self._event(1, self.intensity, 0) + self._event(8, 1, 0)
        if kind in (3, 4):
            self._discharge(now)
        return b""

    def _flags(self) -> int:
        return self.mode | self.waveform << 2 | self.armed << 4 | 1 << 5

    def _event(self, *values: int) -> bytes:
        return self._frame(bytes([*values, self._flags()]))

    @staticmethod
    def _frame(payload: bytes) -> bytes:
        crc = 0
        for bit in (byte >> place & 1 for byte in payload for place in range(8)):
            crc = crc >> 1 ^ 0x8C * (crc & 1 ^ bit)
        return bytes([0xFE, len(payload), *payload, crc, 0xFF])

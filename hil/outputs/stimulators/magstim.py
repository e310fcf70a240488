"""Magstim 200², BiStim² and Rapid²."""

import contextlib
import re

from hil.outputs.stimulators.stimulator import NoReplyError, Reading, RefusedError, Stimulator

_ARMED, _READY, _COIL, _REPLACE_COIL, _ERROR = (1 << bit for bit in range(1, 6))
_SINGLE_PULSE = 1 << 3  # of a Rapid's second status byte
_LONGEST_VERSION, _STALE_BYTES = 32, 64


def _checksum(content: bytes) -> bytes:
    return bytes([~sum(content) & 0xFF])


def _number(digits: bytes) -> int:
    if not digits.isdigit():
        raise NoReplyError(f"it sent {digits!r} for a number")
    return int(digits)


class Magstim(Stimulator):
    """The 200² and the BiStim²."""

    baud = 9600
    follows_bursts = False
    disarms_when_idle = True

    def connect(self) -> None:
        self._ask(b"Q" + self._unlock_code.encode() if self._unlock_code else b"Q@")

    def read(self) -> Reading:
        self._ask(b"Q@")
        reply = self._ask(b"J@", 12)
        paired = "its second pulse is on, so a trigger gives two. Set power B to 0" if _number(reply[5:8]) else ""
        return self._reading(reply[1], _number(reply[2:5]), paired)

    def set_intensity(self, percent: int) -> None:
        self._ask(b"@%03d" % percent)

    def arm(self) -> None:
        self._ask(b"EB")

    def disarm(self) -> None:
        with contextlib.suppress(RefusedError):  # it may object that it is disarmed already; `read` tells
            self._ask(b"EA")

    def release(self) -> None:
        self._ask(b"R@")

    def _reading(self, status: int, intensity: int, wrong_mode: str) -> Reading:
        coils = self._ask(b"F@", 9)
        troubles = {
            "it has no coil": not status & _COIL,
            "it asks for another coil": status & _REPLACE_COIL,
            "it shows an error": status & _ERROR,
        }
        return Reading(
            armed=bool(status & (_ARMED | _READY)),  # the one gives way to the other
            charged=bool(status & _READY),
            intensity_percent=intensity,
            coil_c=max(_number(coils[2:5]), _number(coils[5:8])) / 10,
            wrong_mode=wrong_mode,
            trouble=next((text for text, present in troubles.items() if present), ""),
        )

    def _ask(self, command: bytes, size: int | None = 3) -> bytes:
        """The whole reply. One of no fixed `size` is text that ends in NUL."""
        self._port.reset_input_buffer()
        self._port.write(command + _checksum(command))
        reply: bytes = self._port.read(1)
        if reply == b"?":
            raise RefusedError(f"it does not know the command {command[:1].decode()}; is `device` the right model?")
        reply += self._port.read(2) if reply else b""
        # As a status, either letter would mean both on standby and armed.
        if reply[1:2] in (b"?", b"S") and reply == command[:1] + reply[1:2] + _checksum(reply[:2]):
            raise RefusedError(f"it refused the command {command[:1].decode()}; see its display")
        if len(reply) == 3 and size != 3:
            reply += self._port.read(size - 3) if size else self._port.read_until(b"\0", _LONGEST_VERSION)
            reply += b"" if size else self._port.read(1)
        if len(reply) < (size or 4) or reply[:1] != command[:1] or reply[-1:] != _checksum(reply[:-1]):
            if reply:  # it may answer an earlier question, and then every reply would stay one behind
                self._port.read(_STALE_BYTES)
            raise NoReplyError("its reply is damaged" if reply else "it does not answer")
        return reply


class MagstimRapid(Magstim):
    follows_bursts = True
    _version = 0

    def connect(self) -> None:
        super().connect()
        if not (version := re.search(rb"\d+", self._ask(b"ND", None)[2:-2])):
            raise NoReplyError("it gave no software version")
        self._version = int(version[0])
        if self._version >= 9 and not self._unlock_code:
            raise RefusedError("from software version 9 it needs unlock_code, which Magstim supplies")

    def read(self) -> Reading:
        if self._version >= 9:
            self._ask(b"x@", 6)
        else:
            self._ask(b"Q@")
        reply = self._ask(b"\\@", 24 if self._version >= 9 else 22 if self._version >= 7 else 21)
        train = "" if reply[2] & _SINGLE_PULSE else "a trigger would start a train. Put it in single-pulse mode"
        return self._reading(reply[1], _number(reply[3:6]), train)

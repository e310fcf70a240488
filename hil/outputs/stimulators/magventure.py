"""MagVenture MagPro."""

import struct
import time

from hil.outputs.stimulators.stimulator import REPLY_S, NoReplyError, Reading, Stimulator

_START, _END = 0xFE, 0xFF
_LONGEST = 64
_LONG_STATUS, _DELAYS = 0x05, 0x0A
_ENABLED, _BURST_WAVEFORM = 0x10, 0x0C
_TWO_PULSES = 0x02  # twin and dual mode


def crc8(payload: bytes) -> int:
    crc = 0
    for byte in payload:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8C if crc & 1 else 0)
    return crc


def split_frames(data: bytes) -> tuple[list[bytes], bytes]:
    """The sound frames, and the bytes that may begin another. Nothing is escaped, so FE and FF occur inside frames."""
    frames, start, waiting = [], 0, len(data)
    while (start := data.find(_START, start)) >= 0:
        size = data[start + 1] + 4 if start + 1 < len(data) else _LONGEST
        frame = data[start : start + size]
        if size > 4 and len(frame) == size and frame[-1] == _END and frame[-2] == crc8(frame[2:-2]):
            frames.append(frame)
            start, waiting = start + size, len(data)
            continue
        if len(frame) < size <= _LONGEST:
            waiting = min(waiting, start)
        start += 1
    return frames, data[waiting:]


class MagVenture(Stimulator):
    baud = 38400
    _trigger_delay_ms = 0.0
    _reports_delays = False

    def connect(self) -> None:
        self.read()
        try:
            self._read_delays()
        except NoReplyError:
            self.news.append("The stimulator does not report its delays. Check that its trigger-in delay is 0.")
        else:
            self._reports_delays = True

    def read(self) -> Reading:
        if self._reports_delays:
            self._read_delays()
        status = self._ask(bytes([_LONG_STATUS]), 19)
        flags, wrong_mode = status[3], ""
        if flags & _TWO_PULSES:
            wrong_mode = "it is in twin or dual mode, so a trigger gives two pulses. Put it in standard mode"
        elif flags & _BURST_WAVEFORM == _BURST_WAVEFORM:
            wrong_mode = "its waveform is a burst, so a trigger gives several pulses. Choose a single-pulse waveform"
        elif status[16]:
            wrong_mode = "it is running a train. Stop it"
        elif self._trigger_delay_ms:
            wrong_mode = f"it delays each trigger by {self._trigger_delay_ms:g} ms. Set its trigger-in delay to 0"
        enabled = bool(flags & _ENABLED)  # it has no flag for being charged
        return Reading(enabled, enabled, status[9], status[7], wrong_mode)

    def set_intensity(self, percent: int) -> None:
        self._tell(bytes([0x01, percent]))

    def arm(self) -> None:
        self._tell(b"\x02\x01")

    def disarm(self) -> None:
        self._tell(b"\x02\x00")

    def _read_delays(self) -> None:
        trigger_in, _, recharge_ms = struct.unpack_from(">HhH", self._ask(bytes([_DELAYS, 0]), 12), 4)
        self._trigger_delay_ms, self.recharge_s = trigger_in / 10, recharge_ms / 1000

    def _tell(self, payload: bytes) -> None:
        self._port.write(bytes([_START, len(payload), *payload, crc8(payload), _END]))

    def _ask(self, payload: bytes, least_size: int) -> bytes:
        """Passes over the events that it sends unasked."""
        self._port.reset_input_buffer()
        self._tell(payload)
        rest, deadline = b"", time.perf_counter() + REPLY_S
        while time.perf_counter() < deadline:
            frames, rest = split_frames(rest + self._port.read(max(1, self._port.in_waiting)))
            for frame in frames:
                if frame[2] == payload[0] and len(frame) >= least_size:
                    return frame
        raise NoReplyError("it does not answer")

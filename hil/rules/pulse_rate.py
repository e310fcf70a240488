"""Holds a rule's pulse rate by moving its amplitude gate, and says when a rate has collapsed."""

import math
from collections import deque

from hil.signals.presence import Presence
from hil.signals.signal import Signal

_GAIN = 0.05  # of the log of the gate, for each pulse too many
_MOST_TRIM = 0.7  # so that a lull is not made up for in a rush
_SIZE_WINDOWS = 8.0  # over how many the envelope's recent size is taken
_WANDER = 0.3  # of its log: a rhythm waxes and wanes by as much, and the gate does not follow that
_LOWEST = 0.1  # of the baseline's gate
_NOISE_REACH = 2.8  # times its envelope's geometric mean
_SURELY = 0.17  # more, in the log, once the rhythm has gone: noise then passes about once a minute
_EXPECTED, _COLLAPSED, _RECOVERED = 10, 0.25, 0.6  # pulses to judge by, and shares of them


class RateControl:
    def __init__(
        self,
        signal: Signal,
        per_minute: float,
        gate: float,
        usual: float,
        window_s: float,
        earlier: "RateControl | None",
    ) -> None:
        """`gate` gave that rate on the baseline, whose envelope had the geometric mean `usual`."""
        self._signal, self._per_s, self._gate = signal, per_minute / 60, gate
        self._usual, self._size_s = math.log(usual + 1e-300), _SIZE_WINDOWS * window_s
        self._size, self._trim = self._usual, 0.0
        self._presence: Presence = Presence(signal.stream.rate_hz, signal.band_hz, signal.prominence)
        self._prominence: float = signal.prominence
        if earlier and earlier._prominence == self._prominence:  # a refit, which may have been on noise
            self._presence = earlier._presence

    def advance(self, seconds: float, envelope: float, sound: bool) -> float:
        """Time in which the rule could have fired, or was waiting out a pulse. Gives the gate."""
        self._presence.process(self._signal.trace, sound)
        if sound and envelope > 0:
            self._size += min(seconds / self._size_s, 1) * (math.log(envelope) - self._size)
        shift = self._size - self._usual
        shift -= min(max(shift, -_WANDER), _WANDER) * math.exp(-((shift / (3 * _WANDER)) ** 2))
        floor, above_noise = math.log(_LOWEST), self._size + math.log(_NOISE_REACH / (self._gate + 1e-300))
        if self._presence.gone:
            floor = max(floor, above_noise + _SURELY)
        elif not self._presence.rhythm:  # it may only be a lull: the baseline's gate will do, if that is lower
            floor = max(floor, min(0.0, above_noise))
        if shift + self._trim > floor:
            self._trim = max(self._trim - _GAIN * self._per_s * seconds, -_MOST_TRIM)
        return self._gate * math.exp(max(shift + self._trim, floor))

    def fired(self) -> None:
        self._trim = min(self._trim + _GAIN, _MOST_TRIM)


class RateWatch:
    def __init__(self, expected_per_minute: float) -> None:
        self.expected_per_minute = expected_per_minute
        self.span_s = 60 * _EXPECTED / expected_per_minute
        self.collapsed = False
        self._now_s = 0.0  # counts only time in which the rule could fire
        self._fired_s: deque[float] = deque()

    @property
    def per_minute(self) -> float:
        return 60 * len(self._fired_s) / self.span_s

    def advance(self, seconds: float) -> bool:
        """Whether `collapsed` has just changed."""
        self._now_s += seconds
        while self._fired_s and self._fired_s[0] < self._now_s - self.span_s:
            self._fired_s.popleft()
        least = _EXPECTED * (_RECOVERED if self.collapsed else _COLLAPSED)
        before, self.collapsed = self.collapsed, self._now_s > self.span_s and len(self._fired_s) < least
        return self.collapsed != before

    def fired(self) -> None:
        self._fired_s.append(self._now_s)

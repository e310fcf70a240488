"""Turns a trigger channel into markers."""

import numpy as np

from hil.arrays import Samples
from hil.stream import Marker


class TriggerChannel:
    """A marker wherever the value changes to a code above 0. The first value is the idle level, not a change."""

    def __init__(self, index: int, rate_hz: float) -> None:
        self._index, self._rate_hz = index, rate_hz
        self._last: float | None = None

    def markers(self, data: Samples, start: int) -> tuple[Marker, ...]:
        values = data[:, self._index].tolist()
        if not values:
            return ()
        previous, self._last = values[0] if self._last is None else self._last, values[-1]
        if values.count(previous) == len(values):
            return ()
        return tuple(
            Marker((start + offset) / self._rate_hz, str(round(value)))
            for offset, (before, value) in enumerate(zip([previous, *values], values, strict=False))
            if value != before and 0 < value < np.inf
        )

"""One connection to an LSL stream."""

import contextlib
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pylsl
from numpy.typing import NDArray
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from hil.core.errors import InputError
from hil.files.recordings.lsl_metadata import channel_metadata
from hil.sources.lsl.streams import description, id_of, name_of

BUFFER_S = 60  # what a stalled loop can catch up on; beyond it liblsl drops the oldest samples in silence
ANSWER_S = 5.0
GONE = (LostError, LslTimeoutError)

_FLOATS, _INTEGERS = (1, 2), (4, 5, 6, 7)
_OUT_OF_VIEW_S = 4.0
_MOST_VALUES = 1_000_000
_ON_THEIR_WAY = 256  # samples that may come during a pull; room for many more takes time to find
_NOTHING = np.zeros((0, 0))


def connect(found: Any, answer_s: float = ANSWER_S) -> tuple[Any, Any]:
    """An inlet and the stream's full description."""
    # liblsl's own recovery would reconnect in silence, even to a stream at another rate.
    inlet = pylsl.StreamInlet(found, max_buflen=BUFFER_S, recover=False, as_numpy=True)
    try:
        return inlet, inlet.info(answer_s)
    except GONE:
        raise InputError(f'"{name_of(found)}" is in view but does not answer. Check the firewall.') from None


class Successor:
    """Looks for a lost stream to come back. Each call may block, so make them off the loop."""

    def __init__(self, name: str, source_id: str | None, lost: list[Any]) -> None:
        self._name, self._source_id, self._lost = name, source_id, lost
        self._resolver: Any = None

    def find(self) -> tuple[Any, Any] | None:
        self._lost.clear()  # even destroying an inlet can take half a second
        self._resolver = self._resolver or pylsl.ContinuousResolver(forget_after=1.0)
        seen = {info.uid(): info for info in self._resolver.results()}.values()
        found = [info for info in seen if name_of(info) == self._name and self._source_id in (None, id_of(info))]
        if len(found) != 1:
            return None
        try:
            inlet, info = connect(found[0], 1.0)
            inlet.open_stream(1.0)
        except (InputError, *GONE):
            return None
        self._resolver = None
        return inlet, info


class Lookout:
    """Tells when a stream no longer answers. One of markers may be silent for good reason, so silence says nothing."""

    def __init__(self, info: Any, lost: list[Any]) -> None:
        self._uid, self._lost = info.uid(), lost
        self._resolver: Any = None
        self._seen_at = time.monotonic()

    def gone(self) -> bool | None:
        self._lost.clear()
        self._resolver = self._resolver or pylsl.ContinuousResolver(forget_after=1.0)
        if any(info.uid() == self._uid for info in self._resolver.results()):
            self._seen_at = time.monotonic()
        if time.monotonic() < self._seen_at + _OUT_OF_VIEW_S:
            return None
        self._resolver = None
        return True


class SampleInlet:
    def __init__(self, inlet: Any, info: Any) -> None:
        if info.channel_format() not in _FLOATS + _INTEGERS:
            raise InputError(f'"{name_of(info)}" carries text, not samples. Name the amplifier\'s data stream.')
        self.inlet, self.info = inlet, info
        self.metadata = channel_metadata(description(info))
        self.counts, width = info.channel_format() in _INTEGERS, max(1, info.channel_count())
        self._rows = max(2, min(max(64, round(min(info.nominal_srate(), 1e6))), _MOST_VALUES // width))
        self.layout = (info.nominal_srate(), width, info.channel_format(), self.metadata)

    def pull(self, timeout_s: float) -> tuple[NDArray[Any], Sequence[float]] | None:
        """Samples and their stamps, perhaps none; None if the stream is lost."""
        # Given a timeout, liblsl waits until the buffer is full: so wait for one sample, then take what else is there.
        # `min_samples = 1` does the same, but always pulls twice, between a sample's arrival and the pulse.
        inlet = self.inlet
        try:
            first, stamp = inlet.pull_sample(timeout_s)
        except LostError:
            return None
        if first is None:
            return _NOTHING, ()
        if waiting := inlet.samples_available():
            with contextlib.suppress(LostError):  # the next pull tells
                more, later = inlet.pull_chunk(0.0, min(self._rows, waiting + _ON_THEIR_WAY))
                return np.concatenate((first[None], more)), [stamp, *later.tolist()]
        return first[None], (stamp,)

"""A recording, read piece by piece."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hil.arrays import Real, Samples
from hil.stream import Marker, Packet, StreamInfo

_VALUES_PER_READ = 2_000_000


@dataclass(frozen=True)
class Recording:
    stream: StreamInfo
    samples: int
    read: Callable[[int, int], Real]  # (start, stop) gives (samples, channels) in the channels' units
    markers: tuple[Marker, ...] = ()

    @property
    def duration_s(self) -> float:
        return self.samples / self.stream.rate_hz

    def packets(self, block: int, dtype: type = np.float32, cut_at: int = 0) -> Iterator[Packet]:
        """The recording as a perfect amplifier would send it, its first sample at time 0.

        A block also ends at sample `cut_at`.
        """
        rate = self.stream.rate_hz
        markers = deque(sorted(self.markers, key=lambda marker: marker.onset_s))
        span = block * max(1, _VALUES_PER_READ // (block * len(self.stream.channels)))
        cut_at = min(cut_at, self.samples)
        edges = [*range(0, cut_at, span), *range(cut_at, self.samples, span), self.samples]
        for first, last in zip(edges, edges[1:], strict=False):  # noqa: RUF007
            with np.errstate(over="ignore"):
                data: Samples = np.ascontiguousarray(self.read(first, last), dtype=dtype)
            for start in range(0, last - first, block):
                piece = data[start : start + block]
                newest_s = (first + start + len(piece) - 1) / rate
                due = []
                while markers and markers[0].onset_s < newest_s + 0.5 / rate:
                    due.append(markers.popleft())
                yield Packet(piece, newest_s, newest_s, 0, tuple(due))

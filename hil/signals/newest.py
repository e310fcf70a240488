"""The newest chunks of a stream, for filters that are to start full."""

from collections import deque

import numpy as np

from hil.core.arrays import Real


class Newest:
    def __init__(self) -> None:
        self.chunks: deque[Real] = deque()
        self._samples = 0

    def add(self, chunk: Real, most: float) -> bool:
        """Keeps the fewest chunks that hold more than `most` samples. Says whether that is all of them."""
        self.chunks.append(chunk)
        self._samples = before = self._samples + len(chunk)
        while self._samples - len(self.chunks[0]) > most:
            self._samples -= len(self.chunks.popleft())
        return self._samples == before

    def trim(self, samples: int) -> None:
        while self._samples > samples:
            self._samples -= len(self.chunks.popleft())

    def joined(self) -> Real:
        return np.concatenate(self.chunks)

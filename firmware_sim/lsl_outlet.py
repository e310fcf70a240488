"""An amplifier's LSL stream."""

import time
from typing import Any

from firmware_sim.amplifier import Block
from firmware_sim.subject import Subject
from firmware_sim.wire import Wire


class LslOutlet(Wire):
    """`unit` replaces what the channels say of themselves. With `one_by_one`, each sample is stamped on push."""

    def __init__(
        self,
        subject: Subject,
        name: str,
        unit: str | None = None,
        labelled: bool = True,
        markers: bool = False,
        one_by_one: bool = False,
    ) -> None:
        import pylsl

        super().__init__(subject, name)
        info = pylsl.StreamInfo(name, "EEG", len(subject.labels), subject.rate_hz, "float32", f"{name}-sim")
        channels = info.desc().append_child("channels")
        for label, kind, own in zip(subject.labels, subject.kinds, subject.units, strict=True) if labelled else ():
            channel = channels.append_child("channel")
            channel.append_child_value("label", label)
            channel.append_child_value("type", kind.upper())
            channel.append_child_value("unit", own.replace("µV", "microvolts") if unit is None else unit)
        self._outlet: Any = pylsl.StreamOutlet(info)
        self._markers: Any = None
        if markers:
            self._markers = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-Markers", "Markers", 1, 0, "string", name))
        self._to_lsl = pylsl.local_clock() - time.perf_counter()
        self._rate_hz, self._one_by_one = subject.rate_hz, one_by_one

    def has_reader(self) -> bool:
        return bool(self._outlet.have_consumers())

    def send(self, block: Block, origin: float) -> None:
        stamp = origin + self._to_lsl + block.stamp_s
        for offset, text in block.markers if self._markers else ():
            self._markers.push_sample([text], stamp - (len(block.data) - 1 - offset) / self._rate_hz)
        if self._one_by_one:
            for sample in block.data:
                self._outlet.push_sample(sample)
        else:
            self._outlet.push_chunk(block.data, stamp)

    def close(self) -> None:
        self._outlet = self._markers = None

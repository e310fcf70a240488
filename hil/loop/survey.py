"""A first look at a live stream, before any port is opened."""

import time
from dataclasses import dataclass

import numpy as np

from hil.errors import listing
from hil.loop.clock import SampleClock
from hil.sources.source import Source
from hil.stream import MICROVOLTS, Packet, StreamInfo

_PATIENCE_S = 3.0


@dataclass(frozen=True)
class Survey:
    stream: StreamInfo
    packets: list[Packet]

    def clock(self) -> SampleClock:
        clock, rate, samples = SampleClock(self.stream.rate_hz), self.stream.rate_hz, 0
        for packet in self.packets:
            clock.observe(samples / rate, (samples + len(packet.data) - 1) / rate, packet)
            clock.refit()
            samples += len(packet.data)
        return clock

    def amplitudes(self) -> list[float]:
        """Each channel's standard deviation; NaN where it sent values that are not numbers."""
        with np.errstate(invalid="ignore", over="ignore"):
            return list(np.concatenate([packet.data for packet in self.packets]).std(axis=0, dtype=float))

    def warnings(self) -> list[str]:
        if not self.packets:
            return [f'"{self.stream.name}" has sent no data yet. Is the amplifier running?']
        eeg = {
            channel.name: size
            for channel, size in zip(self.stream.channels, self.amplitudes(), strict=True)
            if channel.kind == "eeg" and channel.unit == MICROVOLTS
        }
        found = []
        if dead := [name for name, size in eeg.items() if not size > 0]:
            found.append(f"Flat, or not sending numbers: {listing(dead, 8)}. Check these electrodes.")
        typical = float(np.median([size for size in eeg.values() if size > 0] or [np.nan]))
        if typical < 0.1 or typical > 50_000:
            likely = "volts or millivolts" if typical < 0.1 else "microvolts labelled as volts, or raw counts"
            found.append(
                f"The EEG is about {typical:.2g} µV, which no head gives: are these {likely}? "
                "Set the true  unit  under [source]."
            )
        return found


def survey(source: Source, stream: StreamInfo, seconds: float) -> Survey:
    packets: list[Packet] = []
    deadline, samples = time.perf_counter() + seconds + _PATIENCE_S, 0
    while samples < seconds * stream.rate_hz and time.perf_counter() < deadline and not source.finished:
        if packet := source.read(0.1):
            packets.append(packet)
            samples += len(packet.data)
    return Survey(stream, packets)

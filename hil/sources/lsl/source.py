"""Any Lab Streaming Layer stream."""

import math
import re
import time
from typing import Any, ClassVar

import numpy as np
import pylsl
from pydantic import Field

from hil.core.arrays import Real
from hil.core.channel_kinds import lacking_units
from hil.core.errors import HilError, InputError, under
from hil.core.settings import Names, Unit
from hil.core.stream import UNKNOWN_LOSS, Channel, Marker, Packet, StreamInfo
from hil.core.triggers import TriggerChannel, trigger_channels
from hil.files.recordings.lsl_metadata import ChannelMetadata, lsl_channels
from hil.sources.labels import chosen_labels, repeated_labels, unit_required, with_trigger
from hil.sources.lsl import inlet as lsl_inlet
from hil.sources.lsl.inlet import ANSWER_S, GONE, SampleInlet, Successor, connect
from hil.sources.lsl.markers import MarkerInlet
from hil.sources.lsl.streams import find_stream, host_of, look_around, name_of, only_stream
from hil.sources.reconnect import Reconnector
from hil.sources.source import Source, SourceSettings, TriggerMask
from hil.sources.twins import Twins

_TWINS_S = 0.02  # a code in a trigger channel and in a marker stream, this near, is one trigger
_DEAD_S = 5.0  # liblsl never reports a connection that dies without closing


class AnyLslSettings(SourceSettings):
    name: str | None = Field(None, description="The stream's name, if it is not the amplifier's usual one.")
    source_id: str | None = Field(None, description="Tells apart streams of one name.")
    unit: Unit | None = Field(None, description="Of the data channels. Needed where the stream does not say, or errs.")
    channels: Names | None = Field(None, description="Every channel's label, in order, where the stream has none.")
    trigger_channel: str | None = Field(None, description="A channel whose codes become markers.")
    trigger_mask: TriggerMask = None
    marker_stream: str | None = Field(None, description='A separate stream of markers; "" for none.')
    wait_s: float = Field(5, gt=0, le=600, description="How long to look for the stream.")


class LslSettings(AnyLslSettings):
    name: str = Field(description="The stream's name, as `hil devices` lists it.")


class LslSource(Source):
    settings_class: ClassVar[type[SourceSettings]] = LslSettings
    usual_name: ClassVar[tuple[str, str]] = ("", "(?!)")  # as people know it, and as a regular expression

    def __init__(self, settings: AnyLslSettings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._inlet: SampleInlet | None = None
        self._markers: MarkerInlet | None = None
        self._reconnector: Reconnector[SampleInlet] | None = None
        self._triggers: list[TriggerChannel] = []
        self._twins = Twins(_TWINS_S)
        self._received = self._lost = 0
        self._overflow_at = self._dead_at = math.inf
        self._idle: int | None = None  # the trigger port at rest, where the rig says

    def open(self) -> StreamInfo:
        settings = self._settings
        with under("name"):
            name, pattern = self.usual_name if settings.name is None else (settings.name, re.escape(settings.name))
            found, seen = look_around(pattern or "(?!)", settings.wait_s if name else 1.0, settings.source_id)
            self._inlet = inlet = SampleInlet(
                *connect(only_stream(name, found, seen, settings.source_id, settings.wait_s))
            )
        self._name, self._layout = name_of(inlet.info), inlet.layout
        stream, self._scales = self._describe(inlet)
        self.news += repeated_labels(stream)
        with under("marker_stream"):
            if marker_stream := self._find_markers(seen):
                self._markers = MarkerInlet(marker_stream, inlet.inlet, host_of(inlet.info), stream.rate_hz, self.news)
        self._inspect(stream, inlet)
        return stream

    def start(self) -> None:
        assert self._inlet is not None
        try:
            if self._markers:
                self._markers.start()
            self._inlet.inlet.open_stream(ANSWER_S)
        except GONE:
            raise InputError("the stream went away while it was being opened. Start it again.", "name") from None
        self._buffer_s = lsl_inlet.BUFFER_S
        self._overflow_at = time.perf_counter() + self._buffer_s
        self._dead_at = time.perf_counter() + _DEAD_S

    def read(self, timeout_s: float) -> Packet | None:
        inlet = self._inlet
        if inlet is None:
            self._resume(timeout_s)
            return None
        pulled = inlet.pull(timeout_s)
        arrival = time.perf_counter()
        if pulled is None or not (count := len(pulled[1])):
            if pulled is None or arrival > self._dead_at:
                lost, self._inlet, inlet = [inlet], None, None
                self._lose(lost)
            return None
        (data, stamps), scales = pulled, self._scales
        lost_samples = UNKNOWN_LOSS if arrival > self._overflow_at else self._lost
        values = (data if scales is None else data * scales).astype(np.float32, copy=False)
        packet = Packet(values, arrival, stamps[-1], lost_samples)
        if self._triggers or self._markers:
            packet.markers = self._markers_in(data, np.array(stamps))
        self._received += count
        self._lost, self._overflow_at, self._dead_at = 0, arrival + self._buffer_s, arrival + _DEAD_S
        return packet

    def close(self) -> None:
        if self._reconnector:
            self._reconnector.cancel()
        if self._markers:
            self._markers.close()
        self._inlet = self._markers = self._reconnector = None

    def _usual_markers(self, name: str) -> str | None:
        """The name of the marker stream that this amplifier's program may send beside that data stream."""
        return None

    def _inspect(self, stream: StreamInfo, inlet: SampleInlet) -> None:
        """A known amplifier's own checks."""

    def _named(self, marker: Marker) -> list[Marker]:
        """What a sample of the marker stream means."""
        return [marker]

    def _find_markers(self, seen: list[Any]) -> Any:
        settings = self._settings
        if settings.marker_stream is not None:
            return settings.marker_stream and find_stream(settings.marker_stream, settings.wait_s, seen)
        usual = self._usual_markers(self._name)
        found = [info for info in seen if name_of(info) == usual]
        return only_stream(usual, found, seen) if usual and found else None

    def _describe(self, inlet: SampleInlet) -> tuple[StreamInfo, Real | None]:
        settings, count = self._settings, inlet.info.channel_count()
        with under("name"):  # before the labels, which a stream of markers would lack too
            StreamInfo(self._name, inlet.info.nominal_srate(), (Channel(""),) * count)
        labels = chosen_labels(self._name, count, [each.label for each in inlet.metadata], settings.channels)
        metadata = inlet.metadata if len(inlet.metadata) == count else [ChannelMetadata()] * count
        channels, scales = lsl_channels(metadata, labels, settings.unit, inlet.counts, overriding=True)
        stream = StreamInfo(self._name, inlet.info.nominal_srate(), tuple(channels))
        stream, trigger = with_trigger(stream, settings.trigger_channel)
        if unknown := lacking_units(list(stream.channels)):
            raise unit_required(self._name, unknown)
        self._triggers = trigger_channels(stream, trigger, settings.trigger_mask or (), self._idle or None)
        scales[stream.of_kind("stim")] = 1.0
        return stream, None if (scales == 1).all() else scales

    def _markers_in(self, data: Any, stamps: Real) -> tuple[Marker, ...]:
        markers: tuple[Marker, ...] = ()
        for trigger in self._triggers:
            if found := trigger.markers(data, self._received):
                markers += self._twins.new("channel", found) if self._markers else found
        if self._markers and (sent := self._markers.markers(self._received, stamps)):
            sent = [each for marker in sent for each in self._named(marker)]
            markers += self._twins.new("stream", sent) if self._triggers else tuple(sent)
        return markers

    def _lose(self, lost: list[SampleInlet]) -> None:
        if not self._lost:
            self.news.append(f'The stream "{self._name}" was lost, or fell silent. Waiting for it to come back.')
        successor = Successor(self._name, self._settings.source_id, lost)

        def attempt() -> SampleInlet | None:
            if (found := successor.find()) is None:
                return None
            if found[1].channel_format() == pylsl.cf_string or (inlet := SampleInlet(*found)).layout != self._layout:
                raise HilError(f'"{self._name}" came back with another rate or other channels. Start a new run.')
            if self._markers:
                self._markers.samples = inlet.inlet
            return inlet

        self._lost, self._reconnector = UNKNOWN_LOSS, Reconnector(attempt)

    def _resume(self, timeout_s: float) -> None:
        assert self._reconnector is not None
        if inlet := self._reconnector.result(timeout_s):
            self._inlet, self._reconnector, self._dead_at = inlet, None, time.perf_counter() + _DEAD_S

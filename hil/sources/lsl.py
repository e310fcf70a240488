"""Any Lab Streaming Layer stream."""

import time
from typing import Any

import numpy as np
import pylsl
from pydantic import Field
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from hil.errors import HilError, InputError, listing, under
from hil.settings import Names, Unit
from hil.sources.lsl_streams import ChannelMetadata, channel_metadata, description, find_stream
from hil.sources.source import Source, SourceSettings
from hil.sources.triggers import TriggerChannel
from hil.stream import UNKNOWN_LOSS, Channel, Marker, Packet, StreamInfo
from hil.units import known_unit, parse_unit

_DTYPES = {1: np.float32, 2: np.float64, 4: np.int32, 5: np.int16, 6: np.int8, 7: np.int64}
_KINDS = {
    "": "eeg",
    "trigger": "stim",
    "triggers": "stim",
    "marker": "stim",
    "markers": "stim",
    "trg": "stim",
}
_KINDS |= {kind: kind for kind in ("eeg", "eog", "ecg", "emg", "mag", "grad", "stim")} | {
    "meg": "eeg",
    "data": "eeg",
}
_BUFFER_S = 60  # what a stalled loop can catch up on
_ANSWER_S = 5.0


class LslSettings(SourceSettings):
    name: str = Field(description="The stream's name, as `hil devices` lists it.")
    source_id: str | None = Field(None, description="Tells apart streams of one name.")
    unit: Unit | None = Field(None, description="Of the data channels. Needed where the stream does not say, or errs.")
    channels: Names | None = Field(None, description="Every channel's label, in order, where the stream has none.")
    trigger_channel: str | None = Field(None, description="A channel whose codes become markers.")
    marker_stream: str | None = Field(None, description="A separate stream of markers.")
    wait_s: float = Field(5, gt=0, le=600, description="How long to look for the stream.")


class LslSource(Source):
    settings_class = LslSettings

    def __init__(self, settings: LslSettings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._inlet: Any = None
        self._marker_inlet: Any = None
        self._resolver: Any = None
        self._triggers: list[TriggerChannel] = []
        self._received = self._lost = 0

    def open(self) -> StreamInfo:
        settings = self._settings
        with under("name"):
            self._inlet, info = self._connect(find_stream(settings.name, settings.wait_s, settings.source_id))
            if info.channel_format() not in _DTYPES:
                raise InputError(f'"{settings.name}" carries text, not samples. Name the amplifier\'s data stream.')
        self._metadata = channel_metadata(description(info))
        self._stream = stream = self._describe(info)
        self._capacity = max(64, round(stream.rate_hz))
        self._buffer = np.empty((self._capacity, len(stream.channels)), _DTYPES[info.channel_format()])
        self._triggers = [TriggerChannel(index, stream.rate_hz) for index in stream.of_kind("stim")]
        if settings.marker_stream is not None:
            with under("marker_stream"):
                self._marker_inlet, marker_info = self._connect(find_stream(settings.marker_stream, settings.wait_s))
            # Stamps from two computers differ by the offset between their clocks.
            self._marker_offset_s = 0.0
            if marker_info.hostname() != info.hostname():
                self._marker_offset_s = self._marker_inlet.time_correction(_ANSWER_S)
                self._marker_offset_s -= self._inlet.time_correction(_ANSWER_S)
        return stream

    def start(self) -> None:
        try:
            for inlet in filter(None, (self._marker_inlet, self._inlet)):
                inlet.open_stream(_ANSWER_S)
        except (LostError, LslTimeoutError):
            raise InputError("the stream went away while it was being opened. Start it again.", "name") from None

    def read(self, timeout_s: float) -> Packet | None:
        if self._inlet is None:
            self._reconnect(timeout_s)
            return None
        try:
            _, stamps = self._inlet.pull_chunk(timeout_s, self._capacity, self._buffer, min_samples=1)
        except LostError:
            self.news.append(f'The stream "{self._settings.name}" was lost. Waiting for it to come back.')
            self._inlet, self._resolver, self._lost = (
                None,
                pylsl.ContinuousResolver(forget_after=1.0),
                UNKNOWN_LOSS,
            )
            return None
        arrival, count = time.perf_counter(), len(stamps)
        if not count:
            return None
        data = self._buffer[:count]
        packet = Packet((data if self._scales is None else data * self._scales).astype(np.float32), arrival)
        packet.stamp, packet.lost, self._lost = stamps[-1], self._lost, 0
        for trigger in self._triggers:
            packet.markers += trigger.markers(data, self._received)
        self._received += count
        if self._marker_inlet is not None:
            packet.markers += self._stream_markers(packet.stamp)
        return packet

    def close(self) -> None:
        self._inlet = self._marker_inlet = self._resolver = None

    @staticmethod
    def _connect(found: Any) -> tuple[Any, Any]:
        # liblsl's own recovery would reconnect in silence, even to a stream at another rate.
        inlet = pylsl.StreamInlet(found, max_buflen=_BUFFER_S, recover=False)
        try:
            return inlet, inlet.info(_ANSWER_S)
        except (LostError, LslTimeoutError):
            raise InputError(f'"{found.name()}" is in view but does not answer. Check the firewall.') from None

    def _describe(self, info: Any) -> StreamInfo:
        settings, count = self._settings, info.channel_count()
        labels = list(settings.channels or (each.label for each in self._metadata))
        if len(labels) != count or not all(labels):
            raise InputError(
                f'"{settings.name}" has {count} channels, but {sum(map(bool, labels))} labels. A channel is never '
                f'guessed: list all {count} in order, as  channels = ["Fp1", ...]',
                "channels",
            )
        metadata = self._metadata if len(self._metadata) == count else [ChannelMetadata("", "", "", {})] * count
        trigger = -1
        if settings.trigger_channel is not None:
            with under("trigger_channel"):
                trigger = StreamInfo(settings.name, 1, tuple(map(Channel, labels))).find(settings.trigger_channel)
        channels, scales = [], []
        for index, (label, each) in enumerate(zip(labels, metadata, strict=True)):
            kind = "stim" if index == trigger else _KINDS.get(each.kind.casefold(), "misc")
            unit = known_unit(each.unit)
            if settings.unit and kind != "stim" and (kind != "misc" or unit is None):
                unit = parse_unit(settings.unit)
            unit = ("", 1.0) if kind == "stim" or unit is None else unit
            channels.append(Channel(label, {"T": "mag", "T/m": "grad"}.get(unit[0], kind), unit[0]))
            scales.append(unit[1])
        with under("name"):
            stream = StreamInfo(settings.name, info.nominal_srate(), tuple(channels))
        if unknown := [each.name for each in channels if each.kind not in ("stim", "misc") and not each.unit]:
            raise InputError(
                f'"{settings.name}" gives no known unit for {listing(unknown, 3)}. '
                'Add  unit = "uV"  (or "mV" or "V") under [source].',
                "unit",
            )
        if twice := sorted({label for label in labels if labels.count(label) > 1}):
            self.news.append(f"More than one channel is labelled {listing(twice)}; none of those can be used.")
        self._scales = None if set(scales) == {1.0} else np.array(scales)
        return stream

    def _stream_markers(self, newest_stamp: float) -> tuple[Marker, ...]:
        markers = []
        newest_s = (self._received - 1) / self._stream.rate_hz
        try:
            while self._marker_inlet.samples_available():
                values, stamp = self._marker_inlet.pull_sample(0.0)
                text = values[0] if isinstance(values[0], str) else f"{values[0]:g}"
                ahead_s = stamp + self._marker_offset_s - newest_stamp
                # A stamp that far off comes from a clock that has stepped; the arrival is then the better guess.
                markers.append(Marker(max(0.0, newest_s + (ahead_s if abs(ahead_s) < 2.5 else 0)), text))
        except UnicodeDecodeError as error:
            markers.append(Marker(newest_s, error.object.decode("cp1252", errors="replace")))
        except LostError:
            self.news.append(f'The marker stream "{self._settings.marker_stream}" was lost.')
            self._marker_inlet = None
        return tuple(markers)

    def _reconnect(self, timeout_s: float) -> None:
        settings = self._settings
        found = [
            info
            for info in self._resolver.results()
            if info.name() == settings.name and settings.source_id in (None, info.source_id())
        ]
        try:
            if len(found) == 1 and timeout_s > 0.02:  # no pulse is waiting
                inlet = pylsl.StreamInlet(found[0], max_buflen=_BUFFER_S, recover=False)
                info = inlet.info(0.5)
                same = info.nominal_srate() == self._stream.rate_hz and info.channel_count() == self._buffer.shape[1]
                same = same and _DTYPES.get(info.channel_format()) == self._buffer.dtype
                if not same or channel_metadata(description(info)) != self._metadata:
                    raise HilError(f'"{settings.name}" came back with another rate or other channels. Start a new run.')
                inlet.open_stream(0.5)
                self._inlet, self._resolver = inlet, None
                return
        except (LostError, LslTimeoutError):
            pass
        time.sleep(timeout_s)

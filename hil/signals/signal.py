"""A signal: some channels, a band, and the estimates of its rhythm that rules ask for."""

import math
from collections.abc import Callable

import numpy as np

from hil.core.arrays import Fit, Real, unnest
from hil.core.errors import InputError, under
from hil.core.events import Level, Objection
from hil.core.mailbox import Mailbox
from hil.core.settings import check_band
from hil.core.stream import MICROVOLTS, Channel, Chunk, StreamInfo
from hil.signals.amplifier_filters import UNFILTERED, AmplifierFilters
from hil.signals.estimators.estimator import Design
from hil.signals.estimators.wiener import Wiener
from hil.signals.mix import Mix
from hil.signals.newest import Newest
from hil.signals.quality.watch import Quality
from hil.signals.recovery.watch import RECOVERING, Recovery
from hil.signals.settings import SignalSettings
from hil.signals.track import Track

_MOST_OTHERS = 128


class Signal:
    def __init__(
        self, name: str, settings: SignalSettings, stream: StreamInfo, stimulated: bool = False, smear_s: float = 0.0,
        filters: Callable[[Channel], AmplifierFilters] = lambda channel: UNFILTERED,
    ) -> None:  # fmt: skip
        """`stimulated`: stimuli may leave artifacts in it. The cleaning spreads each sample over `smear_s`.

        `filters` gives the amplifier's filters on a channel.
        """
        check_band(settings.band_hz, stream.rate_hz)
        self.name, self.settings, self.stream = name, settings, stream
        self.kind, self.options = settings.kind, settings.checked_options()
        given = settings.channels
        weights = given if isinstance(given, dict) else dict.fromkeys([given] if isinstance(given, str) else given, 1.0)
        with under("channels"):
            self.picks = stream.find_all(weights)
            units = {stream.channels[pick].unit for pick in self.picks}
            if len(units) > 1:
                raise InputError(f"these channels mix units ({', '.join(sorted(units))}). Use one kind of sensor.")
        self.unit = units.pop()
        self.weights = np.array(list(weights.values()))
        self.sign_channel = ""  # where weights are fitted: the channel whose peaks are the signal's
        if settings.spatial:
            self.weights = np.eye(len(self.picks))[self.sign_position()]
        self.filters = filters(stream.channels[self.picks[int(np.argmax(np.abs(self.weights)))]])
        helped = settings.other_channels and self.kind is Wiener and self.unit == MICROVOLTS
        eeg = [
            pick for pick in stream.of_kind("eeg") if stream.channels[pick].unit == MICROVOLTS and [pick] != self.picks
        ]
        eeg = [pick for pick in eeg if not stream.channels[pick].bad]
        self.others = eeg[:_MOST_OTHERS] if helped else []  # the channels that may help
        self.helping: list[int] = []  # those of them that the fit took
        self.band_hz = settings.band_hz
        self.snr = self.prominence = math.nan
        self.has_rhythm = True
        self.tracks: list[Track] = []
        self.trace = np.zeros(0)  # the newest chunk, mixed into one channel
        self.start = 0  # index of its first sample
        self.news = Mailbox[tuple[Level, str]]()  # for the operator
        if self.filters:
            self.news.append(("info", f'Signal "{name}" cancels the amplifier\'s {self.filters}.'))
        self.recovery = Recovery(stream.rate_hz, settings.band_hz, smear_s) if stimulated else None
        # By output, for those whose stimuli spoil this signal: for how long.
        self.artifact_s = self.recovery.artifact_s if self.recovery else {}
        self.clean = math.inf  # samples between the last stimulus's artifact and the newest chunk
        self._told_s: dict[str, float] = {}
        self.quality = (
            Quality(name, stream, self.picks, self.news, settings.band_hz) if settings.watch_quality else None
        )
        self._mix = self.new_mix(self.weights)
        self._past = Newest()
        self._memory_s, self._needs = settings.window_s, 0
        self._objection, self._spoilt_at_s = Objection("filling"), 0.0

    def track(self, delay_s: float | None = None) -> Track:
        """The estimate at the signal's own delay, or at another. Only those asked for are computed."""
        delay_s = self.settings.delay_ms / 1000 if delay_s is None else delay_s
        if not self.kind.gives_phase and delay_s < 0:
            return self.track()
        for track in self.tracks:
            if track.delay_s == delay_s:
                return track
        self.tracks.append(Track(delay_s))
        return self.tracks[-1]

    def process(
        self,
        chunk: Chunk,
        remember: bool = False,
        trouble: Objection | None = None,
        hidden: bool = False,
        others_faulty: bool = False,
    ) -> bool:
        """Update the tracks. With `remember`, keep enough data to fill the filters of the next fit.

        `trouble` is what the chain found in its channels, and `hidden` says that it bridged an artifact there.
        Returns whether there was trouble that no stimulus explains.
        """
        self.start = chunk.start
        self.trace = trace = self._mix.process(chunk.data)
        end_s = (chunk.start + len(trace)) / self.stream.rate_hz
        if trouble is None and self._mix.culprit >= 0:
            trouble = Objection("artifact", self.stream.names[self.picks[self._mix.culprit]])
        if self.recovery:
            if self.recovery.process(trace, chunk.start, trouble, hidden):
                trouble = None
            self.clean = chunk.start - self.recovery.clean_from
            if self.artifact_s and self.clean < 0:
                self._tell_of_artifacts()
        if self.quality and (poor := self.quality.process(chunk, self.recovery.clean_from if self.recovery else 0)):
            self.spoil(poor, end_s)
        if trouble:
            self.spoil(trouble, end_s)
        clean, sound = self.clean, chunk.start - self._spoilt_at_s * self.stream.rate_hz
        for track in self.tracks:
            track.process(chunk.data, trace, clean, clean if clean < sound else sound, others_faulty)
        if remember:
            self._past.add(chunk.data, 2 * self._memory_s * self.stream.rate_hz)
        return trouble is not None

    def spoil(self, objection: Objection, at_s: float) -> None:
        """Data up to this time is bad; the estimate is too, until the filters have forgotten it."""
        if at_s >= self._spoilt_at_s:
            self._objection, self._spoilt_at_s = objection, at_s

    def objection(self, at_s: float) -> Objection | None:
        return self.bad_data(at_s) or self.recovering(at_s)

    def bad_data(self, at_s: float) -> Objection | None:
        """What is wrong with the data, other than the artifacts of the run's own stimuli."""
        return self._objection if at_s < self._spoilt_at_s + self._memory_s else None

    def recovering(self, at_s: float) -> Objection | None:
        """Until enough clean data have followed a stimulus's artifact."""
        if self.recovery is None:
            return None
        # A cleaning stage may hold back a sample that the raw data already have.
        clean = min(at_s * self.stream.rate_hz + 1.5, self.start + len(self.trace)) - self.recovery.clean_from
        if self.recovery.unexplained and clean < self._memory_s * self.stream.rate_hz + 1:
            return self.recovery.unexplained
        return RECOVERING if clean < self._needs or (self.quality and self.quality.overdue) else None

    def adopt(self, fit: Fit) -> None:
        self.weights = fit["weights"]
        self._mix.weigh(self.weights)
        self.band_hz = (float(fit["band_hz"][0]), float(fit["band_hz"][1]))
        self.snr, self.has_rhythm = float(fit.get("snr", math.nan)), bool(fit.get("has_rhythm", True))
        self.prominence = float(fit.get("prominence", math.nan))
        if self.quality:
            self.quality.adopt(unnest("quality", fit))
        if "sign_position" in fit:
            self.sign_channel = self.stream.names[self.picks[int(fit["sign_position"])]]
        past = np.concatenate([np.zeros(0), *map(self.new_mix(self.weights).process, self._past.chunks)])
        self.adopt_tracks(fit, past, hurried=False)
        helping = (fit.get(f"{track.key}/refinement/others/picks", ()) for track in self.tracks)
        self.helping = sorted({int(pick) for picks in helping for pick in picks})
        if self.recovery:
            self.recovery.adopt(unnest("recovery", fit), past)
        self.spoil(Objection("filling"), (self.start + len(self.trace) - len(past)) / self.stream.rate_hz)
        self._past = Newest()

    def adopt_tracks(self, fit: Fit, past: Real, hurried: bool = True) -> None:
        for track in self.tracks:
            track.adopt(
                self.kind, self.design(track, self.band_hz), self.options, unnest(track.key, fit), past, hurried
            )
            assert track.estimator is not None
            self._memory_s = max(self._memory_s, track.estimator.memory_s)
        self._needs = max((track.needs for track in self.tracks), default=0)

    def design(self, track: Track, band_hz: tuple[float, float]) -> Design:
        return Design(self.stream.rate_hz, band_hz, track.delay_s, self.settings.window_s, self.filters)

    def _tell_of_artifacts(self) -> None:
        for output, lasts_s in self.artifact_s.items():
            if lasts_s > 1.3 * self._told_s.get(output, 0):
                self._told_s[output], wait_s = lasts_s, lasts_s + self._needs / self.stream.rate_hz
                text = f'Each stimulus on "{output}" spoils "{self.name}" for {lasts_s:.2f} s.'
                self.news.append(("info", f"{text} Nothing is decided from it for {wait_s:.2f} s."))

    def new_mix(self, weights: Real) -> Mix:
        return Mix(self.stream, self.picks, weights, self.settings.artifact)

    def sign_position(self) -> int:
        if self.settings.sign_channel is None:
            return 0
        with under("sign_channel"):
            if (pick := self.stream.find(self.settings.sign_channel)) not in self.picks:
                raise InputError(f'"{self.settings.sign_channel}" is not among the channels. Add it to their list.')
        return self.picks.index(pick)

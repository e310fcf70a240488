"""A signal: some channels, a band, and the estimates of its rhythm that rules ask for."""

import math
from collections import deque
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from hil.arrays import Fit, Mask, Real, nest, unnest
from hil.errors import HilError, InputError, under
from hil.estimators import DEFAULT, KINDS
from hil.estimators.estimator import Design, Estimator, default_window_s
from hil.estimators.mix import ArtifactSettings, Mix
from hil.estimators.rhythm import band_snr, has_rhythm, individual_band
from hil.estimators.track import Track, fit_track
from hil.events import Objection
from hil.kinds import load_kind
from hil.settings import Band, Settings, check_band, parse
from hil.spectra import ideal_analytic
from hil.stream import MICROVOLTS, Chunk, StreamInfo

_FAINTEST_UV = 0.01


class SignalSettings(Settings):
    channels: str | dict[str, float] | tuple[str, ...] = Field(
        description="One channel, or weights such as `{ C3 = 1.0, FC1 = -0.25 }`."
    )
    band_hz: Band = Field(description="The rhythm's band.")
    individual_band: bool = Field(False, description="Centre the band on this person's rhythm, at the same width.")
    estimator: str = Field(DEFAULT, description="How phase and amplitude are estimated.")
    options: dict[str, Any] = Field({}, description="The estimator's own settings.")
    delay_ms: float = Field(
        0, ge=-5000, le=30_000, description="The estimate describes this long ago; negative predicts."
    )
    window_ms: float | None = Field(None, ge=20, le=30_000, description="How far back it looks. Default: by the band.")
    artifact: ArtifactSettings = Field(default_factory=ArtifactSettings, description="Limits of the artifact gate.")
    require_rhythm: bool = Field(True, description="Phase rules withhold if the baseline has no peak in the band.")

    @field_validator("channels")
    @classmethod
    def _one_mix(cls, channels: Any) -> Any:
        if isinstance(channels, tuple) and len(channels) != 1:
            raise ValueError("a list does not say how to combine the channels. Give weights: { C3 = 1.0, C4 = -1.0 }.")
        if isinstance(channels, dict) and not any(channels.values()):
            raise ValueError("no channel has a weight. Give at least one, such as { C3 = 1.0 }.")
        return channels

    @model_validator(mode="after")
    def _delay_in_window(self) -> Self:
        if abs(self.delay_ms) >= 1000 * self.window_s:
            raise ValueError(
                f"delay_ms = {self.delay_ms:g} lies outside the window of {1000 * self.window_s:g} ms. "
                "Shorten the delay or raise window_ms."
            )
        return self

    @property
    def window_s(self) -> float:
        return self.window_ms / 1000 if self.window_ms else default_window_s(self.band_hz)

    @property
    def kind(self) -> type[Estimator]:
        kind: type[Estimator] = load_kind(self.estimator, KINDS, Estimator, "estimator")
        return kind

    @property
    def needs_baseline(self) -> bool:
        return self.kind.needs_baseline or self.individual_band

    def checked_options(self) -> Settings:
        if self.delay_ms < 0 and not self.kind.predicts:
            raise InputError(f'"{self.estimator}" cannot predict. Use 0 or more, or another estimator.', "delay_ms")
        settings_class = self.kind.settings_class
        with under("options"):
            return parse(settings_class, self.options)


class Signal:
    def __init__(self, name: str, settings: SignalSettings, stream: StreamInfo) -> None:
        check_band(settings.band_hz, stream.rate_hz)
        self.name, self.settings, self.stream = name, settings, stream
        self.kind, self._options = settings.kind, settings.checked_options()
        given = settings.channels
        weights = given if isinstance(given, dict) else dict.fromkeys([given] if isinstance(given, str) else given, 1.0)
        with under("channels"):
            self.picks = stream.find_all(weights)
            units = {stream.channels[pick].unit for pick in self.picks}
            if len(units) > 1:
                raise InputError(f"these channels mix units ({', '.join(sorted(units))}). Use one kind of sensor.")
        self.unit = units.pop()
        self.weights = np.array(list(weights.values()))
        self.band_hz = settings.band_hz
        self.snr = math.nan
        self.has_rhythm = True
        self.tracks: list[Track] = []
        self.trace = np.zeros(0)  # the newest chunk, mixed into one channel
        self.start = 0  # index of its first sample
        self._mix = Mix(stream, self.picks, self.weights, settings.artifact)
        self._past: deque[Real] = deque()
        self._past_samples = 0
        self._memory_s = settings.window_s
        self._objection, self._spoilt_at_s = Objection("filling"), 0.0

    def track(self, delay_s: float | None = None) -> Track:
        """The estimate at the signal's own delay, or at another. Only those asked for are computed."""
        delay_s = self.settings.delay_ms / 1000 if delay_s is None else delay_s
        if not self.kind.predicts and delay_s < 0:
            return self.track()
        for track in self.tracks:
            if track.delay_s == delay_s:
                return track
        self.tracks.append(Track(delay_s))
        return self.tracks[-1]

    def process(self, chunk: Chunk, remember: bool = False) -> None:
        """Update the tracks. With `remember`, keep enough data to fill the filters of the next fit."""
        self.start = chunk.start
        self.trace = trace = self._mix.process(chunk.data)
        if self._mix.culprit >= 0:
            name = self.stream.names[self.picks[self._mix.culprit]]
            self.spoil(Objection("artifact", name), (chunk.start + len(trace)) / self.stream.rate_hz)
        for track in self.tracks:
            track.estimates = track.estimator.process(trace) if track.estimator else np.zeros(len(trace), complex)
        if remember:
            self._past.append(chunk.data)
            self._past_samples += len(trace)
            while self._past_samples - len(self._past[0]) > 2 * self._memory_s * self.stream.rate_hz:
                self._past_samples -= len(self._past.popleft())

    def spoil(self, objection: Objection, at_s: float) -> None:
        """Data up to this time is bad; the estimate is too, until the filters have forgotten it."""
        if at_s >= self._spoilt_at_s:
            self._objection, self._spoilt_at_s = objection, at_s

    def objection(self, at_s: float) -> Objection | None:
        return self._objection if at_s < self._spoilt_at_s + self._memory_s else None

    def fit(self, baseline: Real, usable: Mask) -> Fit:
        """Learn from the cleaned baseline and its mask, both (samples, channels). They may be empty."""
        rate, band = self.stream.rate_hz, self.settings.band_hz
        trace, clean = self._screened(baseline, usable)
        fit: Fit = {"weights": self.weights}
        if len(trace):
            self._refuse_unusable(trace, clean)
            if self.settings.individual_band:
                band = individual_band(trace, clean, rate, band)
            fit["snr"] = np.array(band_snr(trace, clean, rate, band))
            fit["has_rhythm"] = np.array(has_rhythm(trace, clean, rate, band))
        fit["band_hz"] = np.array(band)
        for track in self.tracks:
            design = Design(rate, band, track.delay_s, self.settings.window_s)
            fit |= nest(f"{track.delay_s:.9f}", fit_track(self.kind, design, self._options, trace, clean))
        return fit

    def adopt(self, fit: Fit) -> None:
        self.weights = fit["weights"]
        self._mix.weigh(self.weights)
        self.band_hz = (float(fit["band_hz"][0]), float(fit["band_hz"][1]))
        self.snr, self.has_rhythm = float(fit.get("snr", math.nan)), bool(fit.get("has_rhythm", True))
        mix = Mix(self.stream, self.picks, self.weights, self.settings.artifact)
        past = np.concatenate([np.zeros(0), *map(mix.process, self._past)])
        for track in self.tracks:
            design = Design(self.stream.rate_hz, self.band_hz, track.delay_s, self.settings.window_s)
            track.adopt(self.kind, design, self._options, unnest(f"{track.delay_s:.9f}", fit))
            assert track.estimator is not None
            track.estimator.process(past)
            self._memory_s = max(self._memory_s, track.estimator.memory_s)
        self.spoil(Objection("filling"), (self.start + len(self.trace) - len(past)) / self.stream.rate_hz)
        self._past.clear()
        self._past_samples = 0

    def _screened(self, baseline: Real, usable: Mask) -> tuple[Real, Mask]:
        """The baseline as one channel, and where it is free of faults and artifacts."""
        mix = Mix(self.stream, self.picks, self.weights, self.settings.artifact)
        trace, clean = np.empty(len(baseline)), np.array(usable[:, self.picks].all(axis=1))
        step = max(1, round(self.stream.rate_hz / 10))
        for start in range(0, len(baseline), step):
            trace[start : start + step] = mix.process(baseline[start : start + step])
            if mix.culprit >= 0:
                clean[max(0, start - step) : start + 2 * step] = False
        return trace, clean

    def _refuse_unusable(self, trace: Real, clean: Mask) -> None:
        rate = self.stream.rate_hz
        opening = f'The baseline has no usable rhythm for signal "{self.name}"'
        if len(trace) < 3 * self.settings.window_s * rate - 1:
            raise HilError(
                f"{opening}: {len(trace) / rate:.1f} s is too short. Record {3 * self.settings.window_s:g} s or more."
            )
        if clean.mean() < 0.25:
            raise HilError(
                f"{opening}: {1 - clean.mean():.0%} of it is flat, clipped, missing or artifact. Check the "
                "electrodes, and the unit: microvolts labelled as volts look like one long artifact."
            )
        size = float(np.median(np.abs(ideal_analytic(trace, rate, self.settings.band_hz)[clean])))
        if size < (_FAINTEST_UV * np.abs(self.weights).max() if self.unit == MICROVOLTS else 1e-30):
            raise HilError(
                f"{opening}: its amplitude in the band is {size:.2g} {self.unit}, far below any EEG. "
                'If the data are in volts, set unit = "V" under [source].'
            )

"""Follows a signal through the artifact of each stimulus, and says from which sample it is clean again."""

from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Fit, Mask, Real
from hil.core.events import Objection
from hil.signals.estimators.estimator import default_window_s
from hil.signals.recovery.artifact_length import ArtifactLength
from hil.signals.recovery.innovations import Innovations, fit_innovations, innovation_stride

SHORTEST_S = 0.3  # a pulse that leaves an artifact also evokes a response, which lasts this long and may not show
_PROMPT_S = 0.2  # an artifact begins within this of the planned onset
_LONGEST_S = 3.0
_USUAL_SIZES, _RECENT_PEAKS = 6.0, 2.0  # an innovation beyond both is an outlier
_RECENT_RANGES = 2.5
_HARMLESS_BRIDGE = 0.3  # of a cycle
_STIMULI_CAUSE = ("artifact", "clipped", "flat")
RECOVERING = Objection("recovering")


@dataclass(slots=True)
class Stimulus:
    output: str
    written_s: float  # the newest sample at the write: nothing earlier can be its doing
    onset_s: float
    bridged_s: float  # for how long from the onset the data are invented


@dataclass(slots=True)
class _Before:
    """The signal just before a stimulus."""

    sizes: tuple[float, float]
    outlier: float
    level: float
    reach: float


@dataclass(slots=True)
class _Epoch:
    stimulus: Stimulus
    start: int
    before: _Before
    invented: int  # its first samples, whose innovations come from bridging
    seen: bool = False  # it showed an artifact by itself


class Recovery:
    def __init__(self, rate_hz: float, band_hz: tuple[float, float], smear_s: float) -> None:
        """The cleaning spreads each sample over `smear_s`."""
        self._rate_hz, self._smear_s = rate_hz, smear_s
        self._stride = innovation_stride(rate_hz, band_hz)
        self._window = round(default_window_s(band_hz) * rate_hz)
        self._longest = max(round(_LONGEST_S * rate_hz), self._window)
        self._cycle_s = 2 / sum(band_hz)
        self._expected: dict[int, Stimulus] = {}
        self._epochs: dict[str, _Epoch] = {}  # the newest of each output, while its artifact might last
        self._lengths: dict[str, ArtifactLength] = {}
        self._before: _Before | None = None
        self.artifact_s: dict[str, float] = {}  # by output, for those whose stimuli are known to spoil the signal
        self.clean_from = -(2**40)
        self.unexplained: Objection | None = None  # the last artifact came with a stimulus, but maybe by chance
        self.adopt({}, np.zeros(0))

    def fit(self, baseline: Real, usable: Mask) -> Fit:
        return fit_innovations(baseline, usable, self._stride)

    def adopt(self, fit: Fit, past: Real) -> None:
        self._innovations = Innovations(self._stride, (self._longest + self._window) // self._stride, fit)
        self._innovations.process(past)
        self._kept = len(past)
        self._before = None
        self._epochs.clear()
        self._note_epochs()

    def expect(self, key: int, stimulus: Stimulus) -> None:
        self._expected[key] = stimulus

    def withdraw(self, key: int) -> None:
        self._expected.pop(key, None)

    def process(self, trace: Real, start: int, trouble: Objection | None, hidden: bool) -> bool:
        """Whether a stimulus explains the chunk's `trouble`. `hidden`: an artifact was bridged over in it."""
        if trouble and trouble.reason not in _STIMULI_CAUSE:
            trouble = None
        if not self._expected:
            return self._follow(trace, start, trouble, hidden)
        done = 0
        for key, stimulus in sorted(self._expected.items(), key=lambda item: item[1].written_s):
            if (at := max(int(stimulus.written_s * self._rate_hz) - start, done)) >= len(trace):
                break
            self._follow(trace[done:at], start + done, None, False)
            self._begin(self._expected.pop(key), start + at)
            done = at
        return self._follow(trace[done:], start + done, trouble, hidden)

    def _begin(self, stimulus: Stimulus, start: int) -> None:
        length = self._lengths.get(stimulus.output) or self._new_length(stimulus)
        last = self._epochs.get(stimulus.output)
        in_burst = last is not None and start < self._prompt_end(last)
        if last and not in_burst:
            self._learn(last, start)
        clean = min(start - self.clean_from, self._kept, self._window) // self._stride - self._innovations.memory
        if self._before is None or (clean * self._stride > self._window // 4 and not (in_burst and last and last.seen)):
            means, news = self._innovations.past(max(clean, self._window // 4 // self._stride))
            outlier = max(_USUAL_SIZES * self._innovations.usual, _RECENT_PEAKS * float(np.abs(news).max()))
            sizes = length.sizes(news, self._innovations.usual)
            self._before = _Before(sizes, outlier, float(means[-1]), _RECENT_RANGES * float(np.ptp(means)))
        onset, bridged = self._sample(stimulus.onset_s), round(stimulus.bridged_s * self._rate_hz)
        smear = self._sample(self._smear_s) + (self._innovations.memory + 2) * self._stride
        invented = onset + bridged + smear - start if bridged else 0
        epoch = self._epochs[stimulus.output] = _Epoch(stimulus, start, self._before, invented)
        epoch.seen = bool(last and in_burst and last.seen)
        if stimulus.bridged_s > _HARMLESS_BRIDGE * self._cycle_s:
            epoch.seen = True
        if length.known or epoch.seen:
            self.unexplained = None
            self._spoil(onset + round(max(self.artifact_s.get(stimulus.output, 0), SHORTEST_S) * self._rate_hz))
            self._spoil(onset + bridged + 2)
        self._note_epochs()

    def _follow(self, trace: Real, start: int, trouble: Objection | None, hidden: bool) -> bool:
        stop, explained = start + len(trace), False
        self._kept += stop - start
        calm = not trouble and not hidden and stop < self._first_end
        if calm and start >= self._watched_until:
            self._innovations.keep(trace)
            return False
        if (largest := self._innovations.process(trace)) <= self._least_outlier and calm:
            return False
        for output, epoch in list(self._epochs.items()):
            before, known = epoch.before, self._lengths[output].known
            if not epoch.seen and start < self._prompt_end(epoch):
                jumped = largest > before.outlier and np.abs(trace - before.level).max() > before.reach
                if jumped or trouble or hidden:
                    epoch.seen = True
                    self._spoil(start + round(SHORTEST_S * self._rate_hz))
                    self.unexplained = None if known else RECOVERING
            if epoch.seen or known:
                # A large decay trips the gate now and again, though it holds nothing sudden.
                decay = known and largest <= before.outlier and trouble is not None and trouble.reason == "artifact"
                if trouble and (decay or start < self._usual_end(epoch)):
                    self._spoil(stop)
                    self.unexplained, explained = None if known else trouble, True
                if largest > before.outlier:
                    self._spoil(start + int(np.flatnonzero(np.abs(self._innovations.newest) > before.outlier)[-1]) + 1)
            if stop >= epoch.start + self._longest:
                self._learn(self._epochs.pop(output), stop)
        self._note_epochs()
        return explained

    def _note_epochs(self) -> None:
        """So that a few comparisons tell whether a chunk concerns any of them."""
        self._least_outlier = min((each.before.outlier for each in self._epochs.values()), default=np.inf)
        self._first_end = min((each.start + self._longest for each in self._epochs.values()), default=np.inf)
        watched = (
            np.inf if each.seen or self._lengths[name].known else self._prompt_end(each)
            for name, each in self._epochs.items()
        )
        self._watched_until = max(watched, default=-np.inf)

    def _learn(self, epoch: _Epoch, now: int) -> None:
        output, stride = epoch.stimulus.output, self._stride
        length = self._lengths[output]
        steps = (now - epoch.start) // stride
        if steps * stride > self._longest + self._window:  # one enormous block
            return
        after = self._innovations.past(steps)[1][: self._longest // stride]
        after[: epoch.invented // stride] = 0
        length.learn(after, epoch.before.sizes, epoch.before.outlier, epoch.seen)
        if length.known:
            first = 0 if epoch.invented else length.first  # later than planned where the loop delay is unknown
            ends_s = max((length.last + 1) * stride / self._rate_hz, first * stride / self._rate_hz + SHORTEST_S)
            self.artifact_s[output] = max(ends_s - (epoch.stimulus.onset_s - epoch.stimulus.written_s), SHORTEST_S)
        else:
            self.artifact_s.pop(output, None)

    def _new_length(self, stimulus: Stimulus) -> ArtifactLength:
        step_s = self._stride / self._rate_hz
        prompt = round((stimulus.onset_s - stimulus.written_s + _PROMPT_S) / step_s)
        self._lengths[stimulus.output] = ArtifactLength(self._longest // self._stride, prompt, self._cycle_s / step_s)
        return self._lengths[stimulus.output]

    def _usual_end(self, epoch: _Epoch) -> int:
        """Trouble that goes on beyond this is a fault of its own."""
        return self._sample(epoch.stimulus.onset_s + 1.2 * self.artifact_s.get(epoch.stimulus.output, SHORTEST_S))

    def _prompt_end(self, epoch: _Epoch) -> int:
        return self._sample(epoch.stimulus.onset_s + _PROMPT_S)

    def _sample(self, time_s: float) -> int:
        return round(time_s * self._rate_hz)

    def _spoil(self, until: int) -> None:
        self.clean_from = max(self.clean_from, until)

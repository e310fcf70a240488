"""Watches each channel of a signal against how it was in the baseline, and tells the operator."""

import numpy as np

from hil.core.arrays import Fit, Mask, Real
from hil.core.events import Level, Objection
from hil.core.mailbox import Mailbox
from hil.core.stream import Chunk, StreamInfo
from hil.signals.quality.levels import HOP_S, basis, clean_windows, thinning, watch
from hil.signals.quality.ranges import fit_ranges, no_limits

_FAULTS = (  # by check: in a word, and in full
    ("no signal", "has lost its signal. Check its lead and its contact"),
    ("mains", "carries far more mains hum than before. Check its contact"),
    ("muscle or noise", "carries muscle activity or noise. Ask the subject to relax, or check its contact"),
    ("muscle or noise", "carries muscle activity or noise. Ask the subject to relax, or check its contact"),
    ("unlike its neighbours", "no longer follows the channels beside it. Check its contact"),
)
_SLOWEST_HZ = 70  # below this there is nothing above the rhythms to judge by
_FEWEST_WINDOWS = 12
_OWN_BASELINE_WINDOWS = 20  # with no baseline, the run's first 5 s stand in
_RECENT_S, _LONGEST_WAIT_S = 2.0, 30.0
_TAKEN, _VERDICT, _RECENT = 2, 3, 4


class Quality:
    def __init__(
        self,
        signal: str,
        stream: StreamInfo,
        picks: list[int],
        notices: Mailbox[tuple[Level, str]],
        band_hz: tuple[float, float],
    ) -> None:
        """`band_hz` serves a rig with no baseline."""
        self._rate_hz, self._band_hz = stream.rate_hz, band_hz
        self._picks, self._channels = np.array(picks, dtype=np.int64), [stream.channels[pick] for pick in picks]
        self._announcer = _Announcer(signal, [channel.name for channel in self._channels], notices)
        self._rows, self._bands = basis(stream.rate_hz)
        step, count = thinning(stream.rate_hz), len(picks)
        self._counts = np.array([step, max(1, round(HOP_S * stream.rate_hz / step)), 0, -1, 0], dtype=np.int64)
        self._ring, self._levels = np.zeros((self._rows.shape[1] + 2, 2 * count)), np.zeros((5, 2 * count))
        self._memory = np.zeros((3, 5, count))
        self._limits, self._unmix = no_limits(count), np.eye(count)
        self._first_windows: list[Real] | None = None
        self._failed_at_s = -np.inf
        self._needs = step * (self._rows.shape[1] + int(self._counts[1]))  # samples in a row, for a verdict
        self._unjudged = 0  # samples since the last verdict, in stretches too short for one
        # A verdict can change only once a hop, so the kernel gets the samples in between all at once.
        self._hop, self._waiting = step * int(self._counts[1]), list[Real]()
        self._taken, self._due, self._verdict = 0, 0, -1

    def fit(self, baseline: Real, clean: Mask, weights: Real, band_hz: tuple[float, float]) -> Fit:
        """Off the loop. `baseline` is (samples, all channels), and `clean` says which samples are sound."""
        windows = clean_windows(baseline[:, self._picks], clean, self._rate_hz)
        if len(windows) < _FEWEST_WINDOWS or self._rate_hz < _SLOWEST_HZ:
            return {}
        return fit_ranges(windows, self._rate_hz, self._channels, weights, band_hz)

    def adopt(self, fit: Fit) -> None:
        """The fit is empty where the rig has no baseline."""
        self._catch_up()
        if fit:
            self._limits, self._unmix = np.ascontiguousarray(fit["limits"]), np.ascontiguousarray(fit["unmix"])
            ring = self._ring[:-2]
            ring[:, len(self._picks) :] = ring[:, : len(self._picks)] @ self._unmix
            self._memory[:] = 0
        self._first_windows = None if fit or self._rate_hz < _SLOWEST_HZ else []

    def process(self, chunk: Chunk, clean_from: int) -> Objection | None:
        """Samples before the index `clean_from` may hold a stimulus's artifact, and say nothing of the electrodes."""
        data, counts = chunk.data, self._counts
        if clean_from > chunk.start - self._taken:
            self._catch_up()
            self._unjudged = self._unjudged + self._taken if self._taken < self._needs else 0
            data, counts[_TAKEN], self._taken, self._due = data[max(0, clean_from - chunk.start) :], 0, 0, 0
        self._waiting.append(data)
        self._taken += len(data)
        found = self._catch_up() if self._taken >= self._due or self._first_windows is not None else self._verdict
        if self._first_windows is not None:
            self._learn(self._first_windows, len(data))
        if found < 0 and not self._announcer.told:
            return None
        now_s = (chunk.start + len(chunk.data)) / self._rate_hz
        if found >= 0:
            self._failed_at_s, counts[_RECENT] = now_s, 1
            return self._announcer.failed(*divmod(found, 5), now_s)
        counts[_RECENT] = now_s < self._failed_at_s + _RECENT_S
        self._announcer.passed(now_s, now_s - self._failed_at_s)
        return None

    @property
    def overdue(self) -> bool:
        """Stimuli that leave too little between them would hide a fault for good, so one of them has to wait."""
        return self._unjudged > self._rate_hz and self._taken < self._needs

    def _catch_up(self) -> int:
        """The last fault among the waiting samples."""
        if not (waiting := self._waiting):
            return self._verdict
        found = watch(
            waiting[0] if len(waiting) == 1 else np.concatenate(waiting), self._picks, self._rows, self._bands,
            self._unmix, self._limits, self._counts, self._ring, self._levels, self._memory,
        )  # fmt: skip
        waiting.clear()
        self._due = self._taken + self._hop - (self._taken - self._needs) % self._hop
        self._verdict = self._counts.item(_VERDICT)
        return found

    def _learn(self, windows: list[Real], added: int) -> None:
        length, step, taken = self._rows.shape[1], int(self._counts[0]), self._taken
        if taken // (length * step) > (taken - added) // (length * step):
            window = np.roll(self._ring[:length, : len(self._picks)], -(taken // step), axis=0)
            windows.append(window - window[0])
        if len(windows) == _OWN_BASELINE_WINDOWS:
            self.adopt(
                fit_ranges(np.array(windows), self._rate_hz, self._channels, np.ones(len(self._picks)), self._band_hz)
            )


class _Announcer:
    """Says at once that a signal has failed, and then only what is news."""

    def __init__(self, signal: str, names: list[str], notices: Mailbox[tuple[Level, str]]) -> None:
        self._signal, self._names, self._notices = signal, names, notices
        self.told: list[tuple[str, str]] = []  # of this spell: channel and fault
        self._latest, self._latest_since_s = ("", ""), 0.0
        self._wait_s, self._good_at_s = _RECENT_S, -np.inf

    def failed(self, position: int, check: int, now_s: float) -> Objection:
        name, (word, advice) = self._names[position], _FAULTS[check]
        if (name, word) != self._latest:
            self._latest, self._latest_since_s = (name, word), now_s
        if not self.told:  # a fault that keeps coming back is called over less and less readily
            again = now_s < self._good_at_s + _LONGEST_WAIT_S
            self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S) if again else _RECENT_S
        if not self.told or (self._latest not in self.told and now_s > self._latest_since_s + 0.5):
            self.told.append(self._latest)
            self._notices.append(("warning", f'Withholding on signal "{self._signal}": {name} {advice}.'))
        return Objection("poor_signal", f"{name}: {word}")

    def passed(self, now_s: float, good_for_s: float) -> None:
        self._latest = ("", "")
        if good_for_s > self._wait_s:
            names = list(dict.fromkeys(name for name, _ in self.told))
            verb = "is" if len(names) == 1 else "are"
            self._notices.append(("info", f'Signal "{self._signal}": {", ".join(names)} {verb} good again.'))
            self.told, self._good_at_s = [], now_s

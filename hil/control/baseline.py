"""Keeps the baseline's data, has it fitted, and lets the fit take over."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hil.control.chain import Chain
from hil.control.fitting import Piece, fit_chain
from hil.control.jobs import Jobs
from hil.control.plan import Plan
from hil.control.rule_set import RuleSet
from hil.control.run_log import RunLog
from hil.core.arrays import Fit
from hil.core.stream import Chunk
from hil.rig.links import needs_baseline
from hil.rig.model import BaselineSettings
from hil.signals.rhythm import CLEAR_SNR

BaselineReader = Callable[[BaselineSettings, Chain], list[Piece]]


class Baseline:
    def __init__(
        self, plan: Plan, chain: Chain, rules: RuleSet, log: RunLog, jobs: Jobs, read: BaselineReader | None
    ) -> None:
        """`read` gives a baseline file's data, off the loop. A replay needs none."""
        self._plan, self._chain, self._rules, self._log, self._jobs = plan, chain, rules, log, jobs
        for signal in chain.signals.values():
            if not signal.tracks:  # no rule reads it, but the operator's window does
                signal.track()
        self._pieces: list[Piece] = []
        self._fit: Fit | None = None
        self.collecting = False
        self.fitted_at_s: float | None = None  # when the first fit took over
        self._until: int | None = None
        settings = plan.rig.baseline
        if settings and settings.duration_s:
            self._until = round(settings.duration_s * plan.stream.rate_hz)
            self.collect(True)
            log.announce("baseline", settings.duration_s)
        elif settings and settings.file:
            self._start(lambda: read(settings, chain) if read else [])
        elif not needs_baseline(plan.rig):
            self._start(list)

    @property
    def under_way(self) -> bool:
        """One is being collected or fitted."""
        return self.collecting or self._jobs.awaiting("baseline")

    def collect(self, collecting: bool) -> None:
        """Start or stop keeping data for the next fit."""
        self.collecting = collecting
        self._chain.remember = self._chain.remember or collecting

    def keep(self, raw: Chunk, gap: bool) -> None:
        """Call after each packet while collecting."""
        faults = self._chain.intake.faults
        if self._until is not None:  # exactly the first seconds, however the blocks fall
            raw = Chunk(raw.data[: self._until - raw.start], raw.start, raw.markers)
        self._pieces.append(Piece(raw, np.zeros(len(faults), bool) if gap else faults == 0))
        if self._until is not None and raw.start + len(raw.data) >= self._until:
            self._until = None
            self.refit()
            self._log.announce("")

    def refit(self, levels_only: bool = False) -> None:
        """No rule fires until the fit has taken over. With `levels_only`, filters and bands stay as they are."""
        pieces, self._pieces, self.collecting = self._pieces, [], False
        self._start(lambda: pieces, self._fit if levels_only else None)

    def _start(self, pieces: Callable[[], list[Piece]], kept: Fit | None = None) -> None:
        delays_s = [[track.delay_s for track in signal.tracks] for signal in self._chain.signals.values()]
        fit = partial(fit_chain, self._plan.rig, self._plan.stream, delays_s)
        self._jobs.start("baseline", lambda: fit(pieces(), kept), self._take_over)

    def _take_over(self, fit: Fit) -> None:
        self._fit = fit
        self._chain.adopt(fit)
        self._chain.remember = self.collecting
        self._tell_of_rhythms()
        self._rules.adopt()
        if self.fitted_at_s is None:
            self.fitted_at_s = self._log.now_s
        if self._log.samples:
            self._log.mark("fit takes over", self._log.now_s)

    def _tell_of_rhythms(self) -> None:
        rules = [part.settings for part in self._plan.rig.rules.values()]
        # A signal that only gates a rule, as muscle noise does, needs no rhythm.
        gates = {name for rule in rules for gate in rule.only_when for name in gate.signals}
        gates -= {getattr(rule, "signal", None) for rule in rules}
        for name, signal in self._chain.signals.items():
            if np.isnan(signal.snr) or name in gates:
                continue
            found = f"{signal.band_hz[0]:g}-{signal.band_hz[1]:g} Hz"
            if signal.settings.individual_band and signal.band_hz == signal.settings.band_hz:
                clear = signal.has_rhythm and signal.snr > CLEAR_SNR
                why = "no clear peak lies off its centre" if clear else "the baseline shows no clear peak to centre on"
                self._log.notify(f'Signal "{name}" keeps the given band, {found}: {why}.')
            if signal.has_rhythm:
                self._log.notify(f'Baseline fitted for "{name}": {found}, SNR {signal.snr:.2f} (noise gives 1).')
            else:
                self._log.notify(
                    f'The baseline has no usable rhythm for signal "{name}": nothing in {found} stands out from the '
                    f"background (SNR {signal.snr:.2f}). Check the channels and the band. Phase rules withhold "
                    "unless the signal has  require_rhythm = false",
                    "warning",
                )

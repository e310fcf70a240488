"""Presents prepare, go and rest, over and over."""

from hil.routine import Desk
from hil.trials.settings import TrialSettings

_PHASES = ("prepare", "go", "rest")


class Cues:
    def __init__(self, settings: TrialSettings, desk: Desk) -> None:
        self._settings, self._desk = settings, desk
        self._lengths_s = (settings.prepare_s, settings.go_s, settings.rest_s)
        self._phase = self._trials = 0
        self._due_s: float | None = None

    def step(self) -> float | None:
        """The time of the go cue, if it was given just now."""
        desk, phase = self._desk, self._phase
        if desk.paused or desk.fitting:
            if self._due_s is not None:
                desk.say("")
                desk.announce("")
            self._phase, self._due_s = 0, None
            return None
        if self._due_s is None:
            self._due_s = desk.now_s
        if desk.now_s < self._due_s - 1e-9 or (phase == 0 and self._trials == self._settings.total_trials):
            return None
        self._due_s += self._lengths_s[phase]
        self._phase = (phase + 1) % len(_PHASES)
        desk.say(self._settings.cue_texts[phase])
        desk.mark(_PHASES[phase], desk.now_s)
        desk.announce(f"trial {self._trials + (phase != 2)}: {_PHASES[phase]}", self._due_s)
        self._trials += phase == 1
        return desk.now_s if phase == 1 else None

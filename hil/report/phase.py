"""The phase that stimuli met, and the stimulus-locked average."""

import numpy as np

from hil.analysis.achieved import AchievedPhase, achieved_phase
from hil.arrays import Real
from hil.events import Event
from hil.report.charts import COLOURS, GREY, INK, THIRD, chart
from hil.report.content import Concern, Section, Table, Tile, band, evenly, in_usual_unit
from hil.report.facts import Facts
from hil.spectra import circular_stats

_MOST_AVERAGED = 300
_MOST_BIAS_DEG, _MOST_SD_DEG, _FEWEST = 15.0, 60.0, 10
_WORDS = {"sent": "stimuli sent", "sham": "sham triggers", "unarmed": "unarmed triggers"}


def section(facts: Facts) -> Section:
    achieved = {} if facts.blinded else achieved_phase(facts.run, facts.events)
    made = Section("Achieved phase" if achieved else "Stimulus-locked average")
    for name, rule in facts.rules.items() if not facts.blinded else ():
        if name in achieved:
            _phase(made, facts, name, achieved[name], named=len(achieved) > 1)
        if rule.get("signal") in facts.run.signals:
            _average(made, facts, name, achieved.get(name))
    if achieved:
        made.parts.append(_table(achieved))
        made.parts.append("Each onset relies on its output's loop delay. An error in that delay does not show here.")
    return made


def _phase(made: Section, facts: Facts, name: str, achieved: AchievedPhase, named: bool) -> None:
    bias, spread = circular_stats(np.radians(achieved.phases_deg - achieved.targets_deg))
    count, suffix = len(achieved.onsets_s), f", {name}" if named else ""
    made.tiles += [
        Tile(f"{bias:+.1f}° ± {spread:.0f}°", f"phase error: mean ± circular SD{suffix}"),
        Tile(f"{achieved.per_minute:.1f}", f"pulses a minute{suffix}"),
    ]
    if count < _FEWEST:
        made.concerns.append(Concern(f'"{name}" had only {count} triggers, too few to judge its aim.'))
    elif abs(bias) > max(_MOST_BIAS_DEG, 2 * spread / np.sqrt(count)):
        made.concerns.append(Concern(f'"{name}" missed its target by {bias:+.0f}° on average.'))
    if count >= _FEWEST and spread > _MOST_SD_DEG:
        made.concerns.append(Concern(f'"{name}" was poorly locked (SD {spread:.0f}°). Try an amplitude gate.'))
    basis = f"{count} {_WORDS[achieved.basis]}"
    if achieved.bridged:
        caveat = (
            " The stimulus artifact hides the true phase. With too few sham or unarmed triggers to score in its "
            "place, it was bridged by a straight line, so this phase is itself an estimate."
        )
    elif achieved.basis != "sent" and any(event.status == "sent" for event in facts.of_rule(name)):
        caveat = " The stimuli sent were not scored, because their artifact hides the true phase."
    else:
        caveat = ""
    band_hz = band(facts.run.signals[facts.rules[name]["signal"]]["band_hz"])
    made.parts.append(f'"{name}" is scored on {basis}, against a non-causal {band_hz} filter.{caveat}')
    made.methods.append(
        f'For "{name}", the phase error against a non-causal {band_hz} filter was {bias:+.1f}° (circular SD '
        f"{spread:.1f}°; {basis}) at {achieved.per_minute:.1f} pulses a minute.{caveat}"
    )
    targets = np.unique(achieved.targets_deg)
    many = len(targets) > len(COLOURS)
    caption = "Phase less its target." if many else "Phase met; 0° is the positive peak. Dashed: the target."
    with chart(made, caption, THIRD, projection="polar", margins=(0.4, 0.3, 0.4, 0.3)) as axes:
        edges = np.radians(np.arange(-7.5, 360, 15))
        for target, colour in zip([0.0] if many else targets, COLOURS, strict=False):
            own = achieved.phases_deg[achieved.targets_deg == target]
            phases = achieved.phases_deg - achieved.targets_deg if many else own
            counts = np.histogram(np.radians((phases + 7.5) % 360 - 7.5), edges)[0]
            used = counts > 0
            axes.bar(edges[:-1][used], counts[used], np.radians(15), align="edge", color=colour, alpha=0.8, ec="white")
            axes.axvline(np.radians(target), color=INK, linestyle="--", linewidth=1)
        axes.set_thetagrids([0, 90, 180, 270], ["0°", "90°", "180°", "−90°"])
        axes.yaxis.get_major_locator().base.set_params(nbins=3, integer=True)
        axes.set_rlabel_position(45)


def _table(achieved: dict[str, AchievedPhase]) -> Table:
    rows = []
    for name, each in achieved.items():
        targets = np.unique(each.targets_deg)
        groups = {f"{target:g}°": each.targets_deg == target for target in targets[: len(COLOURS) + 1]}
        for label, own in ({"various": each.onsets_s > -np.inf} if len(groups) > len(COLOURS) else groups).items():
            bias, spread = circular_stats(np.radians(each.phases_deg - each.targets_deg)[own])
            rate = each.per_minute * own.mean()
            rows.append([name, label, _WORDS[each.basis], own.sum(), f"{bias:+.1f}°", f"{spread:.1f}°", f"{rate:.1f}"])
    return Table(["Rule", "Target", "Scored on", "Count", "Mean error", "Circular SD", "Pulses a minute"], rows)


def _average(made: Section, facts: Facts, name: str, achieved: AchievedPhase | None) -> None:
    run, signal = facts.run, facts.rules[name]["signal"]
    about, rate_hz = run.signals[signal], run.cleaned_rate_hz
    basis, groups = _groups(facts.of_rule(name), achieved)
    half = round(max(0.3, 6 / sum(about["band_hz"])) * rate_hz)
    factor, unit = in_usual_unit(about["unit"])
    averages = {}
    for label, onsets_s in groups.items():
        centres = [round((onset_s + about["cleaning_delay_s"]) * rate_hz) for onset_s in onsets_s]
        pieces = [run.trace(signal, at - half, at + half + 1) for at in evenly(centres, _MOST_AVERAGED) if at >= half]
        if whole := [factor * (piece - np.median(piece)) for piece in pieces if len(piece) == 2 * half + 1]:
            averages[label] = np.array(whole)
    if not averages:
        return
    count, times_ms = sum(map(len, averages.values())), 1000 * np.arange(-half, half + 1) / rate_hz
    caption = f'"{signal}" around {count} {_WORDS[basis]} by "{name}", not band-filtered: mean ± SE.'
    if basis == "sent" and facts.outputs[facts.rules[name]["output"][0]].get("blank_ms"):
        caption += " The level stretch stands in for the artifact."
    with chart(made, caption, width=6.1, xlabel="Time from the stimulus (ms)", ylabel=unit) as axes:
        axes.axvline(0, color=GREY, linewidth=1)
        step = max(1, half // 400)
        for (label, stack), colour in zip(averages.items(), COLOURS, strict=False):
            mean, error = stack.mean(axis=0)[::step], stack.std(axis=0)[::step] / np.sqrt(len(stack))
            axes.fill_between(times_ms[::step], mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
            axes.plot(times_ms[::step], mean, color=colour, label=label, linewidth=1.4)
        axes.margins(x=0)
        if len(averages) > 1:
            axes.legend(loc="upper right")


def _groups(events: list[Event], achieved: AchievedPhase | None) -> tuple[str, dict[str, Real]]:
    """Which triggers are averaged, and their onsets by target: opposite phases would cancel."""
    if achieved:
        targets = np.unique(achieved.targets_deg)
        if len(targets) <= len(COLOURS):
            return achieved.basis, {f"{each:g}°": achieved.onsets_s[achieved.targets_deg == each] for each in targets}
        return achieved.basis, {"": achieved.onsets_s}
    found = {
        "sent": [event.onset for event in events if event.status == "sent"],
        "sham": [event.onset for event in events if event.status == "sham"],
        "unarmed": [event.onset for event in events if event.reason == "disarmed" and not event.detail],
    }
    basis = next((basis for basis, onsets_s in found.items() if onsets_s), "sent")
    return basis, {"": np.array(found[basis])}

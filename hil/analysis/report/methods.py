"""The opening of the methods paragraph: what was recorded, and how it drove the outputs."""

from collections import Counter
from typing import Any

from hil.analysis.phase.achieved import simulation_note
from hil.analysis.report.content import Section, band, number, span, with_noun
from hil.analysis.report.facts import Facts
from hil.signals.amplifier_filters import AmplifierFilters

_KINDS = {"eeg": "EEG channel", "grad": "gradiometer", "mag": "magnetometer"}
_LEVELS = {
    "quantile": "the {:g} quantile of its baseline",
    "median_factor": "{:g} times its baseline median",
    "uv": "{:g} µV",
    "ft": "{:g} fT",
    "ft_per_cm": "{:g} fT/cm",
}


def section(facts: Facts) -> Section:
    run = facts.run
    kinds = Counter(_KINDS.get(channel.kind, "other channel") for channel in run.stream.channels)
    channels = ", ".join(with_noun(count, kind) for kind, count in kinds.items())
    version = run.header.get("software", {}).get("hil", "")
    how = "offline, in a simulation with virtual outputs," if facts.simulated else "in real time"
    sentences = [
        f'Data from "{run.stream.name}" ({channels}; {run.stream.rate_hz:g} Hz; {span(run.duration_s)}) were '
        f"processed {how} with hil {version}."
    ]
    if stages := [stage["kind"] for stage in run.rig.get("cleaning", [])]:
        sentences.append(f"They were cleaned causally by these stages, in order: {', '.join(stages)}.")
    if seconds := run.rig.get("baseline", {}).get("duration_s"):
        sentences.append(f"Filters and thresholds were fitted on the first {seconds:g} s.")
    sentences += [_signal(facts, name, about) for name, about in run.signals.items()]
    sentences += [_rule(facts, name, rule) for name, rule in facts.rules.items()]
    if note := simulation_note(run):
        sentences.append(note if run.header["artifact"] else "The data held no pulse artifact.")
    if facts.blinded:
        sentences.append("The run belongs to a blinded study, so its condition is not reported.")
    elif facts.group:
        sentences.append(f'The run belongs to the group "{facts.group.name}" of a study that has been unblinded.')
    return Section("Methods", methods=sentences)


def _signal(facts: Facts, name: str, about: dict[str, Any]) -> str:
    table, weights = facts.run.rig["signals"][name], about["weights"]
    if len(weights) > 8:
        source = f"a weighted sum of {len(weights)} channels"
    elif len(weights) > 1:
        source = "the weighted sum of " + ", ".join(f"{each} ({number(float(w))})" for each, w in weights.items())
    else:
        source = "".join(weights)
    own = ", centred on the individual peak" if about["band_hz"] != table["band_hz"] else ""
    delay = "" if facts.blinded else f" at a delay of {table.get('delay_ms', 0):g} ms"
    return (
        f'The signal "{name}" was {source} in the {band(about["band_hz"])} band{own}, estimated causally by the '
        f"{table.get('estimator')} method{delay}."
    ) + (
        f" The amplifier's {filters} was cancelled."
        if (filters := AmplifierFilters(**about.get("filters", {})))
        else ""
    )


def _rule(facts: Facts, name: str, rule: dict[str, Any]) -> str:
    outputs = " and ".join(f'"{output}"' for output in rule["output"])
    signal = f'"{rule.get("signal")}"'
    if rule["kind"] == "feedback":
        does = (
            f"gave continuous feedback on {outputs}, scaled from the {rule['low_quantile']:g} to the "
            f"{rule['high_quantile']:g} quantile of the baseline envelope of {signal}"
        ) + ", inverted" * bool(rule.get("invert"))
    elif rule["kind"] == "phase":
        targets = " or ".join("random" if each == "random" else f"{each:g}°" for each in rule["target_deg"])
        does = f"aimed {outputs} at a phase of {targets} of {signal} (0° is the positive peak)"
        if quantile := rule.get("min_amplitude_quantile"):
            does += f" while its amplitude was above the {quantile:g} quantile of the baseline"
        highest = {"the {:g} quantile": rule.get("max_amplitude_quantile"), "{:g} µV": rule.get("max_amplitude_uv")}
        does += "".join(f", at amplitudes below {words.format(level)}" for words, level in highest.items() if level)
    elif rule["kind"] == "threshold":
        keys = [(side, key) for side in ("above", "below") for key in _LEVELS if f"{side}_{key}" in rule]
        level = " and ".join(f"{side} {_LEVELS[key].format(rule[f'{side}_{key}'])}" for side, key in keys)
        does = f"triggered {outputs} when the envelope of {signal} was {level}"
    else:
        does = f"(of kind {rule['kind']}) drove {outputs}"
    if burst := rule.get("burst"):
        does += f", in bursts of {burst['pulses']} pulses {burst['spacing_ms']:g} ms apart"
    if interval_s := facts.outputs[rule["output"][0]].get("limits", {}).get("min_interval_s"):
        does += f", at intervals of at least {interval_s:g} s"
    if gates := dict.fromkeys(f'"{gate["signal"]}"' for gate in rule.get("only_when", [])):
        does += f", subject to conditions on {' and '.join(gates)}"
    share = rule.get("catch_fraction")
    catch = f" Each trigger had a {100 * share:g}% chance of being a catch trial, with no stimulus." if share else ""
    return f'The rule "{name}" {does}.{catch}'

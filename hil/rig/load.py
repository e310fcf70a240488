"""Checks a rig in full, opening nothing."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.cleaning import KINDS as STAGES
from hil.cleaning.stage import Stage
from hil.core.errors import InputError, suggest, under
from hil.core.kinds import load_kind
from hil.core.settings import parse
from hil.experiments.motor import RESPONSES, STEPS
from hil.experiments.motor.muscle import Muscle
from hil.experiments.motor.step import Step
from hil.experiments.routine import Routine
from hil.outputs import KINDS as OUTPUTS
from hil.outputs.output import Output
from hil.rig.links import check_links
from hil.rig.model import BaselineSettings, Part, Rig
from hil.rig.toml_file import read_toml
from hil.rules import KINDS as RULES
from hil.rules.rule import Rule
from hil.signals.settings import SignalSettings
from hil.sources import KINDS as SOURCES
from hil.sources.source import Source

# A table with one class takes no `kind`.
ROUTINES: dict[str, str | dict[str, str]] = {
    "study": "hil.experiments.protocol.condition:Condition",
    "protocol": "hil.experiments.protocol.blocks:Blocks",
    "trials": {"erd_ers": "hil.experiments.trials.erd_ers:ErdErsTrials"},
}
FORMAT_VERSION = 1
_KEYS = (
    "format_version",
    "seed",
    "source",
    "baseline",
    "cleaning",
    "signals",
    "rules",
    "outputs",
    "responses",
    "steps",
    *ROUTINES,
)
_MOST = {"rules": 200, "signals": 200, "outputs": 64, "cleaning": 32, "responses": 32, "steps": 200}
_BEFORE_THEY_EXISTED = {
    "signals": {"watch_quality": False, "other_channels": False},
    "outputs": {"avoid_artifact": False},
}


def load_rig(path: str | Path) -> Rig:
    """Read a rig file. Raises InputError, naming the key and the remedy, if anything in it is wrong."""
    tables = read_toml(Path(path))
    for section, most in _MOST.items():  # not in a run's record, which must open whatever it holds
        if isinstance(parts := tables.get(section), dict | list) and len(parts) > most:
            raise InputError(f"there are {len(parts)}, and a rig may have {most}. Remove some.", section, str(path))
    return rig_from_tables(tables, Path(path))


def rig_from_tables(tables: Mapping[str, Any], path: Path = Path("rig.toml")) -> Rig:
    folder = path.absolute().parent
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # a lab's plug-in may lie beside its rig
    with under(file=str(path)):
        _check_top(tables)
        rig = Rig(
            path,
            tables.get("seed"),
            _part("source", tables["source"], SOURCES, Source, folder) if "source" in tables else None,
            _baseline(tables, folder),
            tuple(
                _part(f"cleaning[{number}]", table, STAGES, Stage, folder)
                for number, table in enumerate(tables.get("cleaning", ()), 1)
            ),
            {name: _signal(name, table, folder) for name, table in _named(tables, "signals").items()},
            _parts(tables, "rules", RULES, Rule, folder),
            _parts(tables, "outputs", OUTPUTS, Output, folder),
            {key: _part(key, tables[key], kinds, Routine, folder) for key, kinds in ROUTINES.items() if key in tables},
            _parts(tables, "responses", RESPONSES, Muscle, folder),
            _parts(tables, "steps", STEPS, Step, folder),
        )
        check_links(rig)
    return rig


def rig_from_record(tables: Mapping[str, Any], path: Path) -> Rig:
    """A run's record has every default filled in, so a setting that it lacks did not yet exist."""
    as_it_ran = {
        section: {name: former | table for name, table in _named(tables, section).items()}
        for section, former in _BEFORE_THEY_EXISTED.items()
    }
    rig = rig_from_tables({**tables, **as_it_ran}, path)
    for name, rule in rig.rules.items():  # only some kinds of rule have the key, a lab's own among them
        if "max_late_deg" in type(rule.settings).model_fields.keys() - rule.settings.model_fields_set:
            rig.rules[name] = replace(rule, settings=rule.settings.model_copy(update={"max_late_deg": 0.0}))
    return rig


def _check_top(tables: Mapping[str, Any]) -> None:
    for key in tables:
        if key not in _KEYS:
            raise InputError(f"unknown key. {suggest(key, _KEYS)}", key)
    if tables.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"this release reads rigs of version {FORMAT_VERSION}. Update hil.", "format_version")
    seed = tables.get("seed", 0)
    if type(seed) is not int or seed < 0:
        raise InputError(f"{seed!r} will not do. Give a whole number, 0 or more.", "seed")
    if not isinstance(tables.get("cleaning", []), list):
        raise InputError("write each stage under [[cleaning]], with double brackets.", "cleaning")


def _named(tables: Mapping[str, Any], section: str) -> Mapping[str, Any]:
    named = tables.get(section, {})
    if not isinstance(named, dict) or not all(name.strip() and isinstance(each, dict) for name, each in named.items()):
        raise InputError(f"each needs a name and a table of its own, such as [{section}.my_name].", section)
    return named


def _baseline(tables: Mapping[str, Any], folder: Path) -> BaselineSettings | None:
    with under("baseline"):
        return parse(BaselineSettings, tables["baseline"], folder) if "baseline" in tables else None


def _signal(name: str, table: Any, folder: Path) -> SignalSettings:
    with under(f"signals.{name}"):
        settings = parse(SignalSettings, table, folder)
        settings.checked_options()
    return settings


def _parts(
    tables: Mapping[str, Any], section: str, kinds: Mapping[str, str], base: type, folder: Path
) -> dict[str, Part[Any]]:
    named = _named(tables, section)
    return {name: _part(f"{section}.{name}", table, kinds, base, folder) for name, table in named.items()}


def _part(key: str, table: Any, kinds: Mapping[str, str] | str, base: type, folder: Path) -> Part[Any]:
    with under(key):
        if not isinstance(table, dict):
            raise InputError(f"expected a table under [{key}], found {table!r}.")
        if isinstance(kinds, str):
            cls = load_kind(kinds, {}, base)
            return Part("", cls, parse(cls.settings_class, table, folder))
        keys = dict(table)
        kind = keys.pop("kind", None)
        cls = load_kind(kind, kinds, base)
        return Part(kind if ":" in kind else kind.casefold(), cls, parse(cls.settings_class, keys, folder))

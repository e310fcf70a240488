"""No released command, flag, rig key or public name goes away. Add lines to released_names.txt; never remove one."""

import re
from pathlib import Path

import hil
from scripts.write_reference import commands, keys


def offered():
    """Each group of names, by its place in the references."""
    groups, table, kind = {"hil.__all__": list(hil.__all__)}, "", ""
    for line in f"{commands()}\n{keys()}".splitlines():
        if heading := re.fullmatch(r"(###?) (.*)", line):
            table, kind = (heading[2], "") if heading[1] == "##" else (table, f" {heading[2]}")
            groups[table + kind] = []
        elif row := re.match(r"\| `([^` ]+)", line):
            groups[table + kind].append(row[1])
    return groups


def test_every_released_name_is_still_offered():
    groups, gone = offered(), []
    for line in (Path(__file__).parent / "released_names.txt").read_text("utf-8").splitlines():
        place, names = line.split(":")
        shared = groups.get(place.split()[0], [])  # a key may move to those that every kind has
        gone += [(place, name) for name in names.split() if name not in groups.get(place, []) + shared]
        gone += [] if place in groups else [place]
    assert gone == []

"""Reads a rig file's TOML as editors save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.text import read_text

_WINDOWS_PATH = re.compile(r'^\s*(path|file|calibration|port|library|\w+_(?:file|run|folder))\s*=\s*"([^"]*\\[^"]*)"')


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        # "C:\new\test" is even valid TOML, but holds a newline and a tab.
        if (match := _WINDOWS_PATH.match(line)) and "\\" in match[2].replace("\\\\", ""):
            raise InputError(
                f"line {number}: in double quotes a backslash starts an escape. "
                f"Use single quotes:  {match[1]} = '{match[2]}'",
                file=str(path),
            )
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip()[:200] if place else ""
        raise InputError(f"this is not valid TOML: {error}.\n    {line}\n{_remedy(line)}", file=str(path)) from None


def _remedy(line: str) -> str:
    if "\\" in line:
        return "Put a path with backslashes in single quotes:  " + line.replace('"', "'")
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        return 'Use straight quotes ("), and a plain text editor.'
    if re.search(r"=\s*-?\d+,\d+", line):
        return "Write numbers with a decimal point."
    return "Text needs quotes, and each key may appear once. `hil init` writes a rig to start from."

"""What every command that makes a run prints at its end."""

from collections.abc import Iterable
from typing import Any

from hil.analysis.summary import summarise, summary_lines
from hil.cli.shared import fail_on, show
from hil.runs.folder import RunFolder


def conclude(run: RunFolder, as_json: bool, figures: dict[str, Any] | None = None, lines: Iterable[str] = ()) -> None:
    summary = summarise(run)
    show(summary | (figures or {}), [*summary_lines(summary), *lines], as_json)
    fail_on(run.faults)

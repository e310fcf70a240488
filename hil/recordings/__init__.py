"""Reads recordings from files."""

from pathlib import Path

from hil.errors import InputError
from hil.recordings.recording import Recording


def open_recording(
    path: Path, *, rate_hz: float | None = None, unit: str | None = None, stream: str | None = None
) -> Recording:
    """`rate_hz` and `unit` are for files that do not say; `stream` chooses among those of an XDF file."""
    if not path.is_file():
        raise InputError("there is no such file. Check the path.", file=str(path))
    from hil.recordings.with_mne import read_with_mne

    return read_with_mne(path)

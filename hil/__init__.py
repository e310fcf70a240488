"""Closed-loop stimulation for EEG and MEG."""

from hil.errors import HilError, InputError
from hil.version import __version__

__all__ = ["HilError", "InputError", "__version__"]

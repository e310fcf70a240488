"""Which parts of a baseline a signal can learn from, and whether they are enough."""

import numpy as np

from hil.core.arrays import Mask, Real
from hil.core.errors import HilError
from hil.core.stream import MICROVOLTS
from hil.signals.mix import Mix
from hil.signals.spectra import ideal_analytic

_FAINTEST_UV = 0.01
_OPENING = 'The baseline has no usable rhythm for signal "{}"'


def screen(mix: Mix, data: Real, usable: Mask, rate_hz: float) -> tuple[Real, Mask]:
    """The data as one channel, and where it is usable and free of artifacts too."""
    trace, clean = np.empty(len(data)), usable.copy()
    step = max(1, round(rate_hz / 10))
    for start in range(0, len(data), step):
        trace[start : start + step] = mix.process(data[start : start + step])
        if mix.culprit >= 0:
            clean[max(0, start - step) : start + 2 * step] = False
    return trace, clean


def _usable_since(usable: Mask, memory: int) -> Mask:
    """Where the last so many samples are usable, or all since the start."""
    spoilt = np.concatenate([[0], np.cumsum(~usable)])
    clean: Mask = spoilt[1:] == spoilt[np.maximum(np.arange(len(usable)) - memory, 0)]
    return clean


def unbroken(usable: Mask, memory: int) -> Mask:
    """Samples that are usable, as are so many before them."""
    return (np.arange(len(usable)) >= memory) & _usable_since(usable, memory)


def trusted(usable: Mask, memory: int) -> Mask:
    """Samples whose estimate rests on usable data alone; failing that, all after the filter has filled."""
    filled, clean = np.arange(len(usable)) >= min(memory, len(usable) // 2), _usable_since(usable, memory)
    return filled & clean if (filled & clean).sum() > len(usable) // 10 else filled


def judgeable(usable: Mask, memory: int) -> Mask:
    """Trusted samples at which the ideal signal is sound too: it needs usable data on either side."""
    past = trusted(usable, memory)
    both = past & trusted(usable[::-1], memory // 2)[::-1]
    return both if both.sum() > past.sum() // 4 else past


def refuse_scant(name: str, clean: Mask, rate_hz: float, window_s: float) -> None:
    opening = _OPENING.format(name)
    if len(clean) < 3 * window_s * rate_hz - 1:
        raise HilError(f"{opening}: {len(clean) / rate_hz:.1f} s is too short. Record {3 * window_s:g} s or more.")
    if clean.mean() < 0.25:
        raise HilError(
            f"{opening}: {1 - clean.mean():.0%} of it is flat, clipped, missing or artifact. Check the "
            "electrodes, and the unit: microvolts labelled as volts look like one long artifact."
        )


def refuse_faint(name: str, trace: Real, clean: Mask, rate_hz: float, band_hz: tuple[float, float], unit: str) -> None:
    size = float(np.median(np.abs(ideal_analytic(trace, rate_hz, band_hz)[clean])))
    if size < (_FAINTEST_UV if unit == MICROVOLTS else 1e-30):
        raise HilError(
            f"{_OPENING.format(name)}: its amplitude in the band is {size:.2g} {unit}, far below any EEG. "
            'If the data are in volts, set unit = "V" under [source].'
        )

"""Values between the rows of a table of samples."""

from functools import cache

import numpy as np

from hil.arrays import Real, Samples, kernel

TAPS = 12
BEFORE = TAPS // 2 - 1  # rows before the wanted place
_FRACTIONS = 1024


@cache
def fraction_weights() -> Real:
    """Least-squares weights for each fraction of a row, as (fractions, taps). Slow waveforms count most."""
    cycles = np.linspace(0, 0.38, 200)
    importance = 1 / (0.004 + cycles[:, None]) ** 2

    def waves(rows: Real) -> Real:
        turns = 2 * np.pi * np.outer(cycles, rows)
        return np.vstack([importance * np.cos(turns), importance * np.sin(turns)])

    wanted = waves(np.arange(_FRACTIONS) / _FRACTIONS)
    weights = np.linalg.lstsq(waves(np.arange(TAPS, dtype=float) - BEFORE), wanted, rcond=None)[0].T
    # Rounded, so that another machine's linear algebra gives the same bits.
    weights = np.round(weights * 2**22) / 2**22
    weights[:, BEFORE] += 1 - weights.sum(axis=1)
    return np.ascontiguousarray(weights, dtype=float)


@kernel
def locate(place: float) -> tuple[int, int]:
    """The first of the rows that go into this place, and its line of `fraction_weights`."""
    row, fraction = divmod(round(place * _FRACTIONS), _FRACTIONS)
    return row - BEFORE, fraction


@kernel
def interpolate(rows: Samples, first: int, weights: Samples, fraction: int, out: Samples) -> None:
    if fraction == 0:
        for c in range(len(out)):
            out[c] = rows[first + BEFORE, c]
        return
    w, near = weights[fraction], rows[first : first + TAPS]
    w0, w1, w2, w3, w4, w5 = w[0], w[1], w[2], w[3], w[4], w[5]
    w6, w7, w8, w9, w10, w11 = w[6], w[7], w[8], w[9], w[10], w[11]
    for c in range(len(out)):  # written out, so that it runs across the channels in vector registers
        early = w0 * near[0, c] + w1 * near[1, c] + w2 * near[2, c] + w3 * near[3, c] + w4 * near[4, c]
        late = w7 * near[7, c] + w8 * near[8, c] + w9 * near[9, c] + w10 * near[10, c] + w11 * near[11, c]
        out[c] = (early + late) + (w5 * near[5, c] + w6 * near[6, c])

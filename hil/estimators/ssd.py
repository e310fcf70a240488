"""Spatio-spectral decomposition: the mix of channels with the most power in the band against its flanks."""

import numpy as np

from hil.arrays import Mask, Real
from hil.spectra import cleanest_starts

_FLANK = 0.5  # of the band's width, on each side
_SHRINKAGE = 1e-3  # of the flanks' mean variance: keeps the weights off directions that hold next to nothing
_SHOWS = 0.3  # correlation in the band, for a component to have a sign at a channel
_RIVAL = 0.5  # of the best component's power ratio


def _covariances(data: Real, clean: Mask, rate_hz: float, band_hz: tuple[float, float]) -> tuple[Real, Real]:
    """In the band and in its flanks, from the cleanest segments."""
    low, high = band_hz
    length = min(round(8 / (high - low) * rate_hz), len(data))
    frequencies = np.fft.rfftfreq(length, 1 / rate_hz)
    inside = (frequencies >= low) & (frequencies <= high)
    flank = _FLANK * (high - low)
    beside = (frequencies >= max(low - flank, low / 2)) & (frequencies <= high + flank) & ~inside
    taper, ramp = np.hanning(length)[:, None], np.linspace(-1, 1, length)
    band, flanks = np.zeros((2, data.shape[1], data.shape[1]))
    for start in cleanest_starts(clean, length):
        segment = data[start : start + length]
        level = segment - segment.mean(axis=0) - np.outer(ramp, ramp @ segment / (ramp @ ramp))
        spectra = np.fft.rfft(level * taper, axis=0)
        band += (spectra[inside].conj().T @ spectra[inside]).real
        flanks += (spectra[beside].conj().T @ spectra[beside]).real
    return band, flanks


def ssd_weights(
    data: Real, clean: Mask, rate_hz: float, band_hz: tuple[float, float], named: int, insist: bool
) -> tuple[Real, int]:
    """Weights for (samples, channels), and the channel at which the component has its own size and sign.

    The component is the best that shows at the named channel. Unless the user insists on that channel, a far
    better component that does not show there is taken in its place, as it appears where it is largest.
    """
    from scipy.linalg import eigh

    band, flanks = _covariances(data, clean, rate_hz, band_hz)
    scale, count = np.trace(band + flanks), len(band)
    if not (scale > 0 and band[named, named] > 0):
        return np.eye(count)[named], named
    band, flanks = band / scale, flanks / scale
    ratios, filters = eigh(band, flanks + (_SHRINKAGE * np.trace(flanks) / count + 1e-12) * np.eye(count))
    real = ratios > 1e-6 * ratios[-1]  # re-referencing lowers the rank
    ratios, filters = ratios[real], filters[:, real] / np.sqrt(ratios[real])
    patterns = band @ filters  # each component, at unit power, as the channels show it
    showing = np.abs(patterns[named]) / np.sqrt(band[named, named])
    best = int(np.flatnonzero(showing >= min(_SHOWS, showing.max()))[-1])
    if not insist and ratios[best] < _RIVAL * ratios[-1]:
        best, named = -1, int(np.argmax(np.abs(patterns[:, -1])))
    return filters[:, best] * patterns[named, best], named

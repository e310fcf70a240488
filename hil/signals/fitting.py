"""What a signal learns from a baseline. All of it runs off the loop."""

import numpy as np

from hil.core.arrays import Fit, Mask, Real, nest, unnest
from hil.signals.presence import Presence
from hil.signals.refinement.fit import fit_others
from hil.signals.rhythm import band_snr, has_rhythm, individual_band
from hil.signals.screening import refuse_faint, refuse_scant, screen
from hil.signals.signal import Signal
from hil.signals.ssd import ssd_weights
from hil.signals.track import fit_track, ideal_of, with_levels


def fit_signal(signal: Signal, baseline: Real, usable: Mask) -> Fit:
    """From the cleaned baseline and its mask, both (samples, channels). They may be empty."""
    settings, rate, band = signal.settings, signal.stream.rate_hz, signal.settings.band_hz
    fit: Fit = {"weights": signal.weights, "band_hz": np.array(band)}
    trace, clean = _screened(signal, signal.weights, baseline, usable)
    if not len(trace):
        return fit | fit_tracks(signal, band, trace, clean)
    if settings.spatial:
        fit, trace = _spatial_fit(signal, baseline, clean, band)
    if settings.individual_band:
        band = individual_band(trace, clean, rate, band)
        if settings.spatial:
            fit, trace = _spatial_fit(signal, baseline, clean, band)
    refuse_faint(signal.name, trace / np.abs(fit["weights"]).max(), clean, rate, band, signal.unit)
    fit |= _rhythm(trace, clean, rate, band, len(signal.picks) if settings.spatial else 1)
    if signal.quality:
        fit |= nest("quality", signal.quality.fit(baseline, clean, fit["weights"], band))
    if signal.recovery:
        fit |= nest("recovery", signal.recovery.fit(trace, clean))
    others = np.array(signal.others, dtype=np.int64)
    for track in signal.tracks if len(others) else ():
        learnt = fit_others(signal.design(track, band), trace, clean, baseline[:, others], usable[:, others], others)
        fit |= nest(f"{track.key}/refinement/others", learnt)
    return fit | fit_tracks(signal, band, trace, clean)


def fit_tracks(signal: Signal, band_hz: tuple[float, float], trace: Real, clean: Mask) -> Fit:
    """It reads nothing of the signal that changes during a run."""
    fit: Fit = {}
    for track in signal.tracks:
        design, free = signal.design(track, band_hz), not signal.settings.window_ms
        learnt = fit_track(signal.kind, design, signal.options, trace, clean, signal.recovery is not None, free)
        fit |= nest(track.key, learnt)
    return fit


def refit_levels(signal: Signal, kept: Fit, baseline: Real, usable: Mask) -> Fit:
    """Keep a fit's weights, band and filters, and measure everything else on this baseline."""
    band = (float(kept["band_hz"][0]), float(kept["band_hz"][1]))
    trace, clean = _screened(signal, kept["weights"], baseline, usable)
    refuse_scant(signal.name, clean, signal.stream.rate_hz, signal.settings.window_s)
    fit = kept | _rhythm(trace, clean, signal.stream.rate_hz, band)
    for track in signal.tracks:
        design, earlier = signal.design(track, band), unnest(track.key, kept)
        ideal = ideal_of(design, trace, clean)
        fit |= nest(track.key, with_levels(signal.kind, design, signal.options, earlier, trace, clean, ideal))
    return fit


def _screened(signal: Signal, weights: Real, baseline: Real, usable: Mask) -> tuple[Real, Mask]:
    rate = signal.stream.rate_hz
    trace, clean = screen(signal.new_mix(weights), baseline, np.asarray(usable[:, signal.picks].all(axis=1)), rate)
    if len(trace):
        refuse_scant(signal.name, clean, rate, signal.settings.window_s)
    return trace, clean


def _rhythm(trace: Real, clean: Mask, rate_hz: float, band_hz: tuple[float, float], weights: int = 1) -> Fit:
    return {
        "band_hz": np.array(band_hz),
        "snr": np.array(band_snr(trace, clean, rate_hz, band_hz)),
        "has_rhythm": np.array(has_rhythm(trace, clean, rate_hz, band_hz, weights)),
        "prominence": np.array(Presence(rate_hz, band_hz).prominence(trace, clean)),
    }


def _spatial_fit(signal: Signal, baseline: Real, clean: Mask, band_hz: tuple[float, float]) -> tuple[Fit, Real]:
    data, insist = baseline[:, signal.picks], signal.settings.sign_channel is not None
    weights, position = ssd_weights(data, clean, signal.stream.rate_hz, band_hz, signal.sign_position(), insist)
    return {"weights": weights, "sign_position": np.array(position)}, data @ weights

"""The per-sample work of gradient cleaning.

The template lies on a grid of rows that starts at each volume's true onset, between samples. A finished volume is
resampled onto that grid just ahead of where the next one reads it, so no block bears the cost of a whole volume.
Fit is judged on the change between successive means over about 2 ms ("steps"), in which the EEG hardly shows.
"""

import numpy as np

from hil.arrays import Indices, Real, Samples, kernel
from hil.cleaning.interpolation import TAPS, interpolate, locate

PAD = 2 * TAPS  # rows of the template before a volume's onset and after its end
LOUD_UV = 30.0  # steps above this are no EEG

# Rows of `table`, which has a column for each channel.
(
    WATCHED, CLEANED, LEVEL, GAIN, LIMIT, SHAPE, LAST_RAW, LAST_OUT, HIGH, LOW, TIES_HIGH, TIES_LOW, TIED, FLAGS,
    STEP_RAW, STEP_SHAPE, PAST_RAW, PAST_SHAPE, CROSS, POWER, RECENT, SUM_RAW, SUM_LEFT, SUM_SAMPLES, ROWS,
) = range(25)  # fmt: skip
# Entries of `state`.
(
    ONSET, PERIOD, COUNT, SLOT, FOLD_ROW, FOLD_ONSET, STEP, SLOW, IN_STEP, STEPS, SETTLED, SLOPE, CURVE, CERTAINTY,
    QUICK_RAW, QUICK_LEFT, POOLED_RAW, POOLED_LEFT, MUTED, ALARMS, WAKE, ENTRIES,
) = range(22)  # fmt: skip
CLIPPED, POOR = 1, 2  # in FLAGS; the higher wins

_RAIL_TIES = 6  # flat tops at one extreme that make it a rail; a smooth peak can give one or two by chance
_RAIL_SPAN_UV = 1000.0
_GAIN_RANGE = 0.3


@kernel
def fold(ring: Samples, slots: Samples, total: Real, weights: Samples, spare: Samples, state: Real, until: int) -> None:
    """Let the last finished volume replace the oldest in the template, up to this row."""
    slot, size = slots[int(state[SLOT])], len(ring) - TAPS
    first, fraction = locate(state[FOLD_ONSET] - PAD)
    for row in range(int(state[FOLD_ROW]), until):
        interpolate(ring, (first + row) % size, weights, fraction, spare)
        old, summed = slot[row], total[row]
        for c in range(len(spare)):
            summed[c] += np.float64(spare[c]) - np.float64(old[c])
            old[c] = spare[c]
    state[FOLD_ROW] = max(state[FOLD_ROW], until)


@kernel
def _keep_last(data: Real, out: Real, i: int, table: Real) -> None:
    for c in range(data.shape[1] if i else 0):
        table[LAST_RAW, c], table[LAST_OUT, c] = data[i - 1, c], out[i - 1, c]


@kernel
def _find_rails(raw: Real, out: Real, table: Real, state: Real, index: int) -> None:
    """A clipped sample says nothing of the EEG, so the last cleaned value stands in for it."""
    for c in range(len(raw)):
        if table[LOW, c] < raw[c] < table[HIGH, c]:
            continue
        side = 0 if raw[c] >= table[HIGH, c] else 1
        if raw[c] != table[HIGH + side, c]:
            table[HIGH, c], table[LOW, c] = max(table[HIGH, c], raw[c]), min(table[LOW, c], raw[c])
            table[TIES_HIGH + side, c] = 0
        elif raw[c] == table[LAST_RAW, c]:
            table[TIES_HIGH + side, c] += table[TIED, c] != index - 1
            table[TIED, c] = index
        if table[TIES_HIGH + side, c] >= _RAIL_TIES and table[HIGH, c] - table[LOW, c] > _RAIL_SPAN_UV:
            out[c] = table[LAST_OUT, c]
            table[FLAGS, c] = max(table[FLAGS, c], CLIPPED)
            state[ALARMS] += 1


@kernel
def _measure_slip(raw: Real, table: Real, state: Real, leads: Indices, past: Real, share: float) -> None:
    """On the strongest channels: how much of the residual looks like the template's slope."""
    for n in range(len(leads)):
        shape = table[SHAPE, leads[n]] * share
        left, curve = raw[leads[n]] - shape, shape - 2 * past[n, 0] + past[n, 1]
        if state[SETTLED] >= 2:
            state[SLOPE] += (left - past[n, 3]) / 2 * curve
            state[CURVE] += curve * curve
        past[n, 0], past[n, 1], past[n, 2], past[n, 3] = shape, past[n, 0], left, past[n, 2]


@kernel
def _end_step(table: Real, state: Real, share: float) -> None:
    size, slow = state[STEP], state[SLOW]
    pooled_raw = pooled_left = watched = 0.0
    judged = state[SETTLED] >= 2 * size
    for c in range(table.shape[1]):
        raw_mean, shape_mean = table[STEP_RAW, c] / size, table[STEP_SHAPE, c] / size
        raw, shape = raw_mean - table[PAST_RAW, c], shape_mean - table[PAST_SHAPE, c]
        table[PAST_RAW, c], table[PAST_SHAPE, c] = raw_mean, shape_mean
        table[SUM_SAMPLES, c] += table[STEP_RAW, c]
        table[STEP_RAW, c] = table[STEP_SHAPE, c] = 0
        left = (raw - table[GAIN, c] * shape) ** 2 if judged else 0.0
        table[SUM_RAW, c] += raw * raw if judged else 0.0
        table[SUM_LEFT, c] += left
        if not judged:
            continue
        table[RECENT, c] += 10 * slow * (left - table[RECENT, c])
        pooled_raw += table[WATCHED, c] * raw * raw
        pooled_left += table[WATCHED, c] * left
        watched += table[WATCHED, c]
        if table[RECENT, c] > table[LIMIT, c]:
            table[FLAGS, c] = POOR
            state[ALARMS] += 1
        if share and not state[MUTED]:
            # The artifact grows or shrinks faster than the template follows. Only a change beyond doubt is applied.
            table[CROSS, c] += slow * ((raw - shape) * shape - table[CROSS, c])
            table[POWER, c] += slow * (shape * shape + 1e-3 - table[POWER, c])
            cross, doubt = table[CROSS, c], 9 * slow * table[RECENT, c] * table[POWER, c]
            change = (cross - doubt / cross) / (table[POWER, c] + 100) if cross * cross > doubt else 0.0
            table[GAIN, c] = 1 + min(max(change, -_GAIN_RANGE), _GAIN_RANGE)
    state[STEPS] += 1
    state[IN_STEP] = 0
    if not watched:
        return
    state[QUICK_RAW] += 0.3 * (pooled_raw / watched - state[QUICK_RAW])
    state[QUICK_LEFT] += 0.3 * (pooled_left / watched - state[QUICK_LEFT])
    state[POOLED_RAW] += 10 * slow * (pooled_raw / watched - state[POOLED_RAW])
    state[POOLED_LEFT] += 10 * slow * (pooled_left / watched - state[POOLED_LEFT])
    # Once the scanner has stopped, subtracting the template would put the artifact back, upside down.
    if state[QUICK_LEFT] > max(4 * state[QUICK_RAW], LOUD_UV**2 / 4):
        state[MUTED] = 1
    elif state[QUICK_LEFT] < state[QUICK_RAW] / 4:
        state[MUTED] = 0
    state[ALARMS] += state[MUTED]
    state[CERTAINTY] = (1 - 4 * slow) * state[CERTAINTY] + state[CURVE]
    if state[CERTAINTY] > 0 and not state[MUTED]:
        state[ONSET] -= min(max(state[SLOPE] / state[CERTAINTY], -0.5), 0.5)
    state[SLOPE] = state[CURVE] = 0


@kernel
def subtract(
    data: Real, out: Real, index: int, ring: Samples, slots: Samples, total: Real, weights: Real, singles: Samples,
    spare: Samples, table: Real, state: Real, leads: Indices, past: Real,
) -> int:  # fmt: skip
    """Clean samples from `index` on. Returns how many, which is fewer if the volume ends or a scanner wakes."""
    size, share = len(ring) - TAPS, 1 / state[COUNT] if state[COUNT] else 0.0
    shape, level, gain, cleaned = table[SHAPE], table[LEVEL], table[GAIN], table[CLEANED]
    step_raw, step_shape, high, low = table[STEP_RAW], table[STEP_SHAPE], table[HIGH], table[LOW]
    for i in range(len(data)):
        place = index + i - state[ONSET]
        if place >= state[PERIOD] or state[POOLED_RAW] > state[WAKE]:
            _keep_last(data, out, i, table)
            return i
        raw, result, at = data[i], out[i], (index + i) % size
        kept = ring[at]
        extremes = 0
        for c in range(len(raw)):
            kept[c] = raw[c]
            step_raw[c] += raw[c]
            extremes += (raw[c] >= high[c]) | (raw[c] <= low[c])
        for c in range(len(raw) if at < TAPS else 0):  # repeated at the end, so that no interpolation wraps
            ring[size + at, c] = raw[c]
        if share:
            first, fraction = locate(max(place, -TAPS) + PAD)
            if state[FOLD_ROW] < first + TAPS:
                fold(ring, slots, total, singles, spare, state, min(first + 4 * TAPS, len(total), int(place) + 2 * PAD))
            interpolate(total, first, weights, fraction, shape)
            _measure_slip(raw, table, state, leads, past, share)
            applied = 1 - state[MUTED]
            for c in range(len(raw)):
                step_shape[c] += shape[c] * share
                result[c] = raw[c] - applied * cleaned[c] * (level[c] + gain[c] * (shape[c] * share - level[c]))
        else:
            for c in range(len(raw)):
                result[c] = raw[c]
        if extremes:
            _keep_last(data, out, i, table)
            _find_rails(raw, result, table, state, index + i)
        state[SETTLED] += 1
        state[IN_STEP] += 1
        if state[IN_STEP] == state[STEP]:
            _end_step(table, state, share)
    _keep_last(data, out, len(data), table)
    return len(data)


@kernel
def best_period(ring: Samples, channel: int, end: int, guess: int, reach: int) -> float:
    """The lag near the guess at which one channel's newest samples repeat, to a fraction of a sample; or NaN."""
    size, span = len(ring) - TAPS, guess - reach - 1
    steps = np.empty(span + guess + reach)
    for n in range(len(steps)):
        steps[n] = ring[(end - 1 - n) % size, channel] - ring[(end - 2 - n) % size, channel]
    misfits = np.zeros(2 * reach + 1)
    for n in range(span):
        earlier = steps[n + guess - reach : n + guess + reach + 1]
        for lag in range(len(misfits)):
            misfits[lag] += (steps[n] - earlier[lag]) ** 2
    best = np.argmin(misfits[1:-1]) + 1
    if misfits[best] > np.sum(steps[:span] ** 2) / 2:
        return np.nan
    bend = misfits[best - 1] - 2 * misfits[best] + misfits[best + 1]
    nudge = (misfits[best - 1] - misfits[best + 1]) / (2 * bend) if bend > 0 else 0.0
    return float(guess - reach + best + min(max(nudge, -0.5), 0.5))

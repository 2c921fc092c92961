"""A stimulus's sync marks: finding them in a recorded sound, and pairing them.

``played`` holds the marks on the stimulus's clock, and ``heard`` the triggers on the
EEG's. Both are sorted times in seconds. Separate sounds are timed by a threshold, and
continuous sound by cross-correlating short excerpts of the stimulus with the channel.
"""

from fractions import Fraction

import numpy as np
from numpy.polynomial import Polynomial
from scipy import signal

from ..core.types import FloatArray, IntArray

# Enough marks to fit a line and see a jump, even if several excerpts fail to match.
_EXCERPTS = 24
# Long enough to occur only once, while a usual drift (1e-5) blurs it by only 20 µs.
_EXCERPT_SECONDS = 2.0
# A correlation peak this near the best is the same match, a few cycles along.
_MAIN_PEAK_WIDTH = 0.02  # seconds
# A further peak this high, relative to the best, makes the match ambiguous.
_AMBIGUOUS_PEAK_RATIO = 0.75
# How far from the last match to look first, which spares searching the whole channel.
_SEARCH_MARGIN = 0.25  # seconds

# Marks whose intervals are compared: enough to be unique, even with several lost.
_NEIGHBOURS = 16
# Marks to start from, spread over the stimulus. One that was recorded is enough.
_ANCHORS = 7
# Partners tried for each of them, since similar intervals can fit in several places.
_GUESSES_PER_ANCHOR = 3


def pulse_times(recorded: FloatArray, sfreq: float, onsets: FloatArray) -> FloatArray:
    """Time each sound where the channel, after a silence, reaches half its height."""
    size = np.abs(recorded - np.median(recorded))
    shortest = np.diff(onsets).min()
    peaks, _ = signal.find_peaks(size, distance=max(shortest * sfreq / 2, 1))
    # The sounds' height is taken from the highest peaks, one for each onset.
    heights = np.sort(size[peaks])[-len(onsets) :]
    loud = (
        np.flatnonzero(size > np.percentile(heights, 90) / 2) if peaks.size else peaks
    )
    # A shorter dip is a zero crossing within one sound.
    silence = max(min(shortest / 4, 0.01) * sfreq, 1)
    starts = loud[np.diff(loud, prepend=-np.inf) > silence]
    if not 2 <= len(starts) <= 10 * len(onsets):
        raise ValueError(
            f"recorded shows {len(starts)} separate sounds for {len(onsets)} onsets. "
            "Check the channel and high-pass it; for continuous or faint sound, give "
            "the waveform as stimulus."
        )
    return starts / sfreq


def excerpt_times(
    recorded: FloatArray,
    sfreq: float,
    stimulus: FloatArray,
    stimulus_sfreq: float,
    max_drift: float,
) -> tuple[FloatArray, FloatArray]:
    """Return when excerpts of the stimulus were played, and when they were heard."""
    ratio = Fraction(sfreq / stimulus_sfreq).limit_denominator(10_000)
    stimulus = signal.resample_poly(stimulus, ratio.numerator, ratio.denominator)
    # Differences remove offsets and slow waves, and sharpen the correlation's peak.
    stimulus, recorded = np.diff(stimulus), np.diff(recorded)
    length = min(
        round(_EXCERPT_SECONDS * sfreq), len(stimulus) // 4, len(recorded) // 4
    )
    starts = _loud_excerpts(stimulus, max(length, 1))
    marks: list[tuple[float, float]] = []
    lag = None
    for start in starts:
        excerpt = stimulus[start : start + length]
        # Look near the last match first. After a break, search the whole channel.
        first, found = 0, None
        if lag is not None:
            margin = round(_SEARCH_MARGIN * sfreq + max_drift * (start - marks[-1][0]))
            first = max(start + lag - margin, 0)
            found = _locate(excerpt, recorded[first:][: length + 2 * margin], sfreq)
        if found is None:
            first, found = 0, _locate(excerpt, recorded, sfreq)
        if found is not None:
            # Drift stretches the excerpt, so the lag is exact at its centre of energy.
            centre = np.average(np.arange(length), weights=excerpt**2)
            marks.append((start + centre, first + found + centre))
            lag = round(first + found - start)
    if len(marks) < 3:
        raise ValueError(
            f"Only {len(marks)} of {len(starts)} excerpts of stimulus match recorded "
            "in one clear place. Check the channel and both rates. A stimulus that "
            "repeats itself is ambiguous: leave stimulus out, or use sync triggers."
        )
    played, heard = np.transpose(marks)
    return played / (float(ratio) * stimulus_sfreq), heard / sfreq


def _loud_excerpts(stimulus: FloatArray, length: int) -> list[int]:
    """Return the starts of evenly spread excerpts that are not silent."""
    blocks = stimulus[: len(stimulus) // length * length].reshape(-1, length)
    energy = np.einsum("ij,ij->i", blocks, blocks)
    loud = np.flatnonzero(energy > 1e-3 * energy.max())  # within 30 dB of the loudest
    spread = np.linspace(0, len(loud) - 1, min(_EXCERPTS, len(loud)))
    return (loud[spread.round().astype(int)] * length).tolist()


def _locate(excerpt: FloatArray, recorded: FloatArray, sfreq: float) -> float | None:
    """Return the sample at which an excerpt starts, or None without one clear match.

    The channel may have either polarity.
    """
    near = int(_MAIN_PEAK_WIDTH * sfreq) + 1
    if len(recorded) < len(excerpt) + 4 * near:
        return None
    fit = np.abs(signal.oaconvolve(recorded, excerpt[::-1], mode="valid"))
    best = int(fit.argmax())
    rival = max(
        fit[: max(best - near, 0)].max(initial=0), fit[best + near :].max(initial=0)
    )
    if rival >= _AMBIGUOUS_PEAK_RATIO * fit[best] or not 0 < best < len(fit) - 1:
        return None
    # A parabola through the peak places it between samples.
    before, top, after = fit[best - 1 : best + 2]
    return best + (before - after) / (2 * (before - 2 * top + after))


def fit_line(played: FloatArray, heard: FloatArray) -> Polynomial:
    """Return the least-squares map from the stimulus's clock to the EEG's."""
    return Polynomial.fit(played, heard, 1).convert()


def match_marks(
    played: FloatArray, heard: FloatArray, tolerance: float, max_drift: float
) -> IntArray:
    """Return the index of each matched mark and of its trigger, ``(2, n_pairs)``.

    Triggers can be lost or spurious. A few likely pairs are found from the intervals
    around them, each is extended to all that fit one steady clock, and the largest
    such set wins.
    """
    if len(played) == len(heard):
        line = fit_line(played, heard)
        steady = np.abs(line(played) - heard).max() <= tolerance
        if steady and abs(line.coef[1] - 1) <= max_drift:
            return np.tile(np.arange(len(played)), (2, 1))
    limits = tolerance, max_drift
    guesses = _first_guesses(played, heard, *limits)
    matches = [_grow(played, heard, guess, *limits) for guess in guesses]
    best = max(matches, key=np.size)
    # Evenly spaced marks fit nearly as well when shifted by one, so try that too.
    for mark, trigger in best.T[best.shape[1] // 2 :][:1]:
        rivals = {max(trigger - 1, 0), min(trigger + 1, len(heard) - 1)}
        matches += [_grow(played, heard, (mark, j), *limits) for j in rivals]
    best = max(matches, key=np.size)
    _check_enough(played, heard, best, tolerance, max_drift)
    _check_unique(len(heard), best, matches)
    _check_no_jump(played, heard, best)
    return best


def _nearest(heard: FloatArray, times: FloatArray) -> IntArray:
    """Return the index of the trigger nearest to each time."""
    return np.searchsorted((heard[1:] + heard[:-1]) / 2, times)


def _first_guesses(
    played: FloatArray, heard: FloatArray, tolerance: float, max_drift: float
) -> list[tuple[int, int]]:
    """Return pairs of a mark and a trigger that have the same intervals nearby."""
    guesses = []
    for swapped, (anchors, others) in enumerate([(played, heard), (heard, played)]):
        for i in np.unique(np.linspace(0, len(anchors) - 1, _ANCHORS).astype(int)):
            votes = np.zeros(len(others), int)
            nearby = anchors[max(i - _NEIGHBOURS // 2, 0) :][:_NEIGHBOURS] - anchors[i]
            for step in nearby:
                miss = others[_nearest(others, others + step)] - others - step
                votes += np.abs(miss) <= 2 * tolerance + max_drift * abs(step)
            for j in np.argsort(-votes, kind="stable")[:_GUESSES_PER_ANCHOR]:
                guesses.append((j, i) if swapped else (i, j))
    return guesses


def _grow(
    played: FloatArray,
    heard: FloatArray,
    guess: tuple[int, int],
    tolerance: float,
    max_drift: float,
) -> IntArray:
    """Extend one pair to all the pairs that fit the same clock.

    Each round takes in twice as many marks, and refits the line to those that matched.
    ``slack`` is how far a trigger may lie from its expected time. It grows with the
    distance from the matched marks, and is the bare tolerance in the last round.
    """
    mark, trigger = guess
    distance = played - played[mark]
    expected = heard[trigger] + distance
    slack = 2 * tolerance + max_drift * np.abs(distance)
    reach, last_round = 2, False
    while True:
        marks = np.arange(max(mark - reach, 0), min(mark + reach + 1, len(played)))
        triggers = _nearest(heard, expected[marks])
        close = np.abs(heard[triggers] - expected[marks]) <= slack[marks]
        pairs = np.array([marks[close], triggers[close]])
        pairs = pairs[:, np.unique(pairs[1], return_index=True)[1]]
        if last_round:
            return pairs
        last_round, reach = reach >= len(played), 2 * reach
        if pairs.shape[1] > 1:
            known = played[pairs[0]]
            drift, offset = _robust_line(known, heard[pairs[1]] - known)
            drift = np.clip(drift, -max_drift, max_drift)
            expected = played + offset + drift * (played - known.mean())
            beyond = np.abs(played - np.clip(played, known[0], known[-1]))
            slack = (2 * tolerance) * (1 + beyond / np.ptp(known))
        if last_round:
            slack = np.full(len(played), tolerance)


def _robust_line(times: FloatArray, lags: FloatArray) -> tuple[float, float]:
    """Return the slope, and the lag at the mean time, unmoved by a stray pair.

    This is Theil's abbreviated method: the median slope between points half the list
    apart. ``scipy.stats.theilslopes`` takes all pairs, so its time and memory grow with
    the square of the marks, of which there can be one for every click.
    """
    half = len(times) // 2
    slope = np.median((lags[half:] - lags[:-half]) / (times[half:] - times[:-half]))
    return slope, np.median(lags - slope * (times - times.mean()))


def _check_enough(
    played: FloatArray,
    heard: FloatArray,
    pairs: IntArray,
    tolerance: float,
    max_drift: float,
) -> None:
    """Refuse a match of under three quarters of the marks, or of only two."""
    if pairs.shape[1] < max(3, 0.75 * min(len(played), len(heard))):
        raise ValueError(
            f"The {len(played)} marks of the stimulus do not match the {len(heard)} in "
            f"the recording: at most {pairs.shape[1]} fit one steady clock, within "
            f"tolerance={tolerance:.2g} s and max_drift={max_drift:g}. Check sfreq, "
            "the units and that the files belong together; align each unbroken "
            "stretch by itself; or raise tolerance if the triggers jitter."
        )


def _check_unique(n_heard: int, best: IntArray, matches: list[IntArray]) -> None:
    """Refuse the best match if spurious triggers could explain its lead."""
    known = set(map(tuple, best.T))
    rivals = [m for m in matches if 2 * len(known & set(map(tuple, m.T))) < m.shape[1]]
    runner_up = max((rival.shape[1] for rival in rivals), default=0)
    lead, unexplained = best.shape[1] - runner_up, n_heard - best.shape[1]
    if lead <= min(unexplained, best.shape[1] // 2):
        raise ValueError(
            f"The match is ambiguous: {best.shape[1]} marks fit at one offset and "
            f"{runner_up} at another, as when evenly spaced marks lose one at an end. "
            "Give sync_times and sync_samples that correspond one to one."
        )


def _check_no_jump(played: FloatArray, heard: FloatArray, pairs: IntArray) -> None:
    """Refuse a clock that jumps, as when the EEG lost samples.

    Its sign is triggers that arrived off the line: three in a row, or any before the
    first or after the last matched mark. A lone one between good marks is jitter.
    """
    expected = fit_line(played[pairs[0]], heard[pairs[1]])(played)
    spare = np.delete(heard, pairs[1])
    lost = np.delete(np.arange(len(played)), pairs[0])
    if not spare.size:
        return
    miss = spare[_nearest(spare, expected[lost])] - expected[lost]
    displaced = lost[np.abs(miss) < np.median(np.diff(played)) / 2]
    in_a_row = np.isin([lost, lost + 1, lost + 2], displaced).all(axis=0)
    early = (lost < pairs[0, 0]) & (spare[0] < heard[pairs[1, 0]])
    late = (lost > pairs[0, -1]) & (spare[-1] > heard[pairs[1, -1]])
    for i in np.flatnonzero(early | in_a_row | late)[:1]:
        raise ValueError(
            f"The mark at {played[lost[i]]:g} s of the stimulus is "
            f"{miss[i] * 1e3:+.2f} ms off the clock that the others keep, as when "
            "samples were lost. Align each unbroken stretch by itself, or raise "
            "tolerance if triggers jitter."
        )

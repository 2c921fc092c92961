"""Why a design is ill-conditioned, in the user's terms."""

import numpy as np

from ..exceptions import IllConditionedWarning
from ..normal.equations import NormalEquations
from ..types import FloatArray
from ..wording import describe_responses, response_names, setting, worded
from .solvers import MAX_INFLATION, feature_scale

# Below this noise inflation even a periodic train is harmless: errors at most double.
_HARMLESS_INFLATION = 4
# Columns this alike inflate each other's noise by 1 / (1 - r**2), a hundred times.
_COINCIDING = 0.995
_UNSEEN = 1e-12  # of a column's energy: no weighted sample reaches a lag with less
# A train of events matches itself at few lags, and not at the next sample as a smooth
# sound does. It repeats if most of it matches: a few pauses may not.
_MEDIAN_MATCH, _NEXT_MATCH, _REPEAT_MATCH = 0.01, 0.3, 0.85


def diagnose(
    equations: NormalEquations, inflation: float, sfreq: float
) -> IllConditionedWarning | None:
    """Return the cause and remedy if the design is ill-conditioned, else None."""
    if inflation < _HARMLESS_INFLATION:
        return None
    correlation, energy = equations.sums.correlation, equations.energy
    period = _find_period(correlation)
    # A short periodic train inflates the noise less, but is no better a design.
    if inflation < MAX_INFLATION and not period:
        return None
    scale = feature_scale(energy)
    likeness = np.abs(correlation) * np.outer(scale, scale)[..., None]
    likeness[np.diag_indices(len(energy))] = 0
    later, earlier, distance = np.unravel_index(np.argmax(likeness), likeness.shape)
    unseen = equations.lag_energy <= _UNSEEN * energy[:, None]
    penalty = f"set {setting('alpha')} above 0 or to 'cv'"
    columns: list[int] = []
    if not energy.all():
        columns = np.flatnonzero(energy == 0).tolist()
        where = worded("in good data", arrays="on weighted samples")
        cause = (
            f"{describe_responses(columns)} {'have' if columns[1:] else 'has'} no "
            f"events {where}, so the response is set to zero."
        )
        remedy = worded(
            f"Leave it out of {setting('event_id')}.",
            arrays="Remove that column or event type.",
        )
    elif period:
        cause = (
            f"the stimulus repeats every {1e3 * period / sfreq:.4g} ms with no jitter, "
            "so overlapping responses cannot be told apart."
        )
        remedy = (
            f"Jitter the intervals, use a window shorter than that period, or "
            f"{penalty}."
        )
    elif likeness.max() > _COINCIDING:
        columns = sorted((int(earlier), int(later)))
        delay = f" but for a delay of {1e3 * distance / sfreq:.4g} ms"
        cause = f"{describe_responses(columns)} coincide{delay if distance else ''}."
        merge = worded(
            f"Pool them or leave one out with {setting('event_id')}",
            arrays="Merge them or remove one",
        )
        remedy = f"{merge}, subtract a covariate's mean, or {penalty}."
    elif unseen.any():
        columns = np.flatnonzero(unseen.any(axis=1)).tolist()
        cause = (
            f"{unseen.sum()} time points of the response fall only on rejected or "
            "missing data."
        )
        remedy = "Shorten the window, reject less, or record for longer."
    else:
        kinds = worded("event types or covariates", arrays="columns of X")
        cause = (
            f"the intervals have too little jitter, {kinds} add up to another, a "
            "continuous sound lacks some frequencies, or there are too few samples."
        )
        smaller = worded(
            f"lower {setting('samples_per_decade')}", arrays="use a smaller basis"
        )
        remedy = f"Change the design, {smaller}, or {penalty}."
    return IllConditionedWarning(
        "The design is singular or ill-conditioned, and the waveform may be mostly "
        f"noise: {cause}",
        remedy,
        responses=response_names(columns),
    )


def _find_period(correlation: FloatArray) -> int:
    """Return the lag at which one train, or all together, repeat; 0 if none does."""
    if correlation.shape[-1] < 3:
        return 0
    for train in (correlation.sum(axis=(0, 1)), *np.einsum("ffd->fd", correlation)):
        match = np.abs(train[1:])
        # A period that is no whole number of samples is split between two lags.
        pairs = match[:-1] + match[1:]
        repeats = pairs > _REPEAT_MATCH * train[0]
        is_spiky = train[0] > 0 and np.median(match) <= _MEDIAN_MATCH * train[0]
        if is_spiky and match[0] < _NEXT_MATCH * train[0] and repeats.any():
            first = int(np.argmax(repeats))
            return 1 + first + int(match[first + 1] > match[first])
    return 0

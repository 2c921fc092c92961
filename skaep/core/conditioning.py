"""Why a design is ill-conditioned, in the user's terms."""

import numpy as np

from .equations import NormalEquations
from .solvers import MAX_INFLATION, feature_scale
from .types import FloatArray


def diagnose(equations: NormalEquations, inflation: float, sfreq: float) -> str | None:
    """Return the cause and remedy if the design is ill-conditioned, else None."""
    if inflation < 4:
        return None
    correlation, energy = equations.sums.correlation, equations.energy
    period = _period(correlation)
    # A short periodic train inflates the noise less, but is no better a design.
    if inflation < MAX_INFLATION and not period:
        return None
    scale = feature_scale(energy)
    likeness = np.abs(correlation) * np.outer(scale, scale)[..., None]
    likeness[np.diag_indices(len(energy))] = 0
    later, earlier, distance = np.unravel_index(np.argmax(likeness), likeness.shape)
    unseen = equations.sums.energy <= 1e-12 * energy[:, None]
    if not energy.all():
        empty = ", ".join(map(str, np.flatnonzero(energy == 0)))
        cause = (
            f"column {empty} of X has no events on weighted samples, so its response "
            "is set to zero. Remove that column or event type."
        )
    elif period:
        cause = (
            f"the stimulus repeats every {1e3 * period / sfreq:.4g} ms with no jitter, "
            "so overlapping responses cannot be told apart. Jitter the intervals, "
            "use a window shorter than that period, or set alpha above 0."
        )
    elif likeness.max() > 0.995:
        first, second = sorted((int(earlier), int(later)))
        apart = (
            f" but for a delay of {1e3 * distance / sfreq:.4g} ms" if distance else ""
        )
        cause = (
            f"columns {first} and {second} of X coincide{apart}. Merge them or remove "
            "one, subtract a covariate's mean, or set alpha above 0."
        )
    elif unseen.any():
        cause = (
            f"no weighted sample shows {unseen.sum()} of the lags. Shorten the window, "
            "reject less, or record for longer."
        )
    else:
        cause = (
            "the intervals have too little jitter, columns of X add up to another, "
            "a regressor lacks some frequencies, or there are too few samples. Change "
            "the design, use a smaller basis, or set alpha above 0."
        )
    return (
        f"The design is singular or ill-conditioned: {cause} The result is a "
        "least-squares solution, but its waveform may be mostly noise."
    )


def _period(correlation: FloatArray) -> int:
    """Return the lag at which one train, or all together, repeat; 0 if none does."""
    if correlation.shape[-1] < 3:
        return 0
    for train in (correlation.sum(axis=(0, 1)), *np.einsum("ffd->fd", correlation)):
        match = np.abs(train[1:])
        # A period that is no whole number of samples is split between two lags.
        pairs = match[:-1] + match[1:]
        is_spiky = train[0] > 0 and np.median(match) <= 0.01 * train[0]
        if is_spiky and match[0] < 0.3 * train[0] and pairs.max() > 0.85 * train[0]:
            first = int(np.argmax(pairs > 0.85 * train[0]))
            return 1 + first + int(match[first + 1] > match[first])
    return 0

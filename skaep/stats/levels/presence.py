"""Whether each level of a series holds a response.

The levels above say what to look for, which finds much smaller responses than looking
for anything at all. Their noise is not this level's, so they cannot make one appear.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from ...core.assess.errors import Errors
from ...core.trials.stationary import floored
from ...core.types import TINY, FloatArray
from .projections import delayed, likely_delays

_TEMPLATE_SHARE = 0.8  # of the false alarms; the rest go to the test for any shape
_SHAPE_CHANGE = 0.03  # the share of a response's energy that changes with each dB
_SEEN = 0.01  # a level this clear helps to shape the template
_FAINTEST = 0.1  # times its noise: the least energy that a response is credited with


def presence_p_values(
    levels: FloatArray,
    waveforms: Sequence[FloatArray],
    errors: Sequence[Errors],
    projections: FloatArray,
    window: slice,
) -> FloatArray:
    """Return the chance that noise alone looks as much like a response, at each level.

    ``levels`` rise, and each has a waveform with its errors. The highest borrows its
    template from the one below.
    """
    p_values = np.ones(len(levels))
    below = max(len(levels) - 2, 0)
    template, origin, error = waveforms[below], levels[below], np.inf
    for i in reversed(range(len(levels))):
        waveform, dof = waveforms[i], errors[i].dof_of(len(projections)).item()
        covariance = errors[i].covariance_of(projections)[0, 0]
        if not np.trace(covariance) > 0:
            continue
        root = np.linalg.cholesky(floored(covariance))
        whiten = linalg.solve_triangular(root, projections, lower=True)
        white = whiten @ waveform
        any_shape = special.fdtrc(len(white), dof, white @ white / len(white))
        if len(levels) == 1:
            return np.array([any_shape])
        drop = origin - levels[i]
        copies = delayed(template, likely_delays(window, drop))
        matched, best = _matched_p_value(white, copies @ whiten.T, dof)
        # The top two are each other's templates, so one chance match serves both.
        share = _TEMPLATE_SHARE / (2 if i == len(levels) - 1 else 1)
        shares = matched / share, any_shape / (1 - _TEMPLATE_SHARE)
        p_values[i] = min(*shares, 1)

        # The template follows the waveform down the series, as a Kalman filter would.
        # Errors are energies, as shares of the response's own.
        own_error = len(white) / max(white @ white - len(white), _FAINTEST * len(white))
        if np.isinf(error) or p_values[i] < _SEEN:
            error += _SHAPE_CHANGE * abs(drop)
            old = whiten @ copies[best]
            size = max(old @ white, 0) / max(old @ old, TINY)
            kept = own_error / (own_error + error) if matched < _SEEN else 0.0
            template = kept * size * copies[best] + (1 - kept) * waveform
            origin, error = levels[i], (1 - kept) * own_error
    return p_values


def _matched_p_value(
    white: FloatArray, copies: FloatArray, dof: float
) -> tuple[float, int]:
    """Test the best match among delayed templates, and return which one it is.

    The choice of delay is allowed for by Hotelling's tube formula: it costs as much as
    the angle through which the delays turn the template.
    """
    sizes = np.linalg.norm(copies, axis=1, keepdims=True)
    if not sizes.all():
        return 1.0, 0
    copies = copies / sizes
    scores = copies @ white
    best = int(np.argmax(scores))
    angle = np.arccos(np.clip(np.sum(copies[1:] * copies[:-1], axis=1), -1, 1)).sum()
    crossings = (1 + max(scores[best], 0) ** 2 / dof) ** (-(dof - 1) / 2)
    p_value = special.stdtr(dof, -scores[best]) + angle / (2 * np.pi) * crossings
    return min(p_value, 1.0), best

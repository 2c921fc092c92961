"""The errors of a weighted sum of responses."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import TypeAlias

import numpy as np

from ..core.assess.errors import Errors, lag_covariance, rows_of
from ..core.basis.terms import Terms
from ..core.types import FloatArray
from .quality import Quality

Weights: TypeAlias = Mapping[int, float]  # by the position of the response


def weighted_sum(values: FloatArray, weights: Weights) -> FloatArray:
    """Sum over the responses of (..., n_responses, n), and keep that axis.

    Responses without a weight are not touched, so their NaN does no harm.
    """
    return np.array([[*weights.values()]]) @ values[..., [*weights], :]


def contrast_quality(
    quality: Quality, terms: Terms, weights: Weights, result: Terms
) -> Quality | None:
    """Return the errors of a weighted sum, or None if they cannot be known.

    ``terms`` describe the responses. ``result`` describes the sum, whose window must
    lie within that of every response in it.
    """
    errors = quality.errors
    errors.check_describes(terms)
    if errors.cross is None and not errors.are_independent and len(weights) > 1:
        return None
    lags, has_basis = terms.window.locate(result.window), result.space is not None
    if errors.rows is not None and not has_basis:
        result = result.on_lin_log_bases()

    # Responses with the same window share a basis, so their coefficients are added
    # before anything is computed at every lag.
    groups: dict[object, dict[int, float]] = {}
    for k, weight in weights.items():
        groups.setdefault(terms.each[k].window, {})[k] = weight
    rows = {k: _or_every_lag(errors.rows_of(k), terms)[:, lags] for k in weights}
    onto = _or_every_lag(rows_of(result), result).T
    covariance = np.zeros((len(errors.covariance), *[result.n_components] * 2))
    variance: FloatArray = np.zeros((len(covariance), result.window.n_lags))
    for first, second in product(groups.values(), repeat=2):
        left, right = rows[min(first)], rows[min(second)]
        block = _between_sums(errors, first, second)
        covariance += (left @ onto).T @ block @ (right @ onto)
        variance += lag_covariance(block, left, right)
    if terms.space is None and errors.rows is not None:
        variance = _with_fine_noise(variance, errors, weights, rows, lags)

    summed_parts = None
    if errors.parts is not None:
        each = [
            errors.parts[:, :, k] @ (rows[k] @ onto * w) for k, w in weights.items()
        ]
        summed_parts = np.array(sum(each), np.float32)[:, :, None]

    sizes = {k: abs(weight) for k, weight in weights.items()}
    summed = Errors.on(
        result,
        covariance[:, None],
        # The sum's noise is known at least as well as that of its worst known part.
        errors.dof[:, [*weights]].min(axis=1, keepdims=True),
        std=np.sqrt(np.maximum(variance, 0))[:, None],
        rounding=weighted_sum(errors.rounding[..., None], sizes)[..., 0],
        has_offset=errors.has_offset,
        are_independent=errors.are_independent,
        parts=summed_parts,
    )
    parts = quality.replicates
    return Quality(
        weighted_sum(quality.response[..., lags], weights),
        summed,
        has_basis=has_basis,
        replicates=None if parts is None else weighted_sum(parts[..., lags], weights),
        warnings=quality.warnings,
    )


def _or_every_lag(rows: FloatArray | None, terms: Terms) -> FloatArray:
    return np.eye(terms.window.n_lags) if rows is None else rows


def _between_sums(errors: Errors, first: Weights, second: Weights) -> FloatArray:
    """Return the covariance of two weighted sums of coefficients."""
    out = np.zeros_like(errors.covariance[:, 0])
    for j, k in product(first, second):
        out += first[j] * second[k] * errors.between(j, k)
    return out


def _with_fine_noise(
    variance: FloatArray,
    errors: Errors,
    weights: Weights,
    rows: Mapping[int, FloatArray],
    lags: slice,
) -> FloatArray:
    """Add the noise that is too fast for the lin-log basis of the covariance.

    A large model without a basis knows that noise for each response, but not between
    them. It is taken to be correlated like the fastest noise that the basis does hold,
    which the differences between neighbouring lags bring out. That is rougher at the
    last few lags of a window, where the noise is not stationary.
    """
    slopes = {k: np.diff(own, axis=1) for k, own in rows.items()}
    fast = np.array(
        [
            [np.tensordot(errors.between(j, k), slopes[j] @ slopes[k].T) for k in rows]
            for j in rows
        ]
    )
    size = np.sqrt(np.maximum(np.einsum("jjc->jc", fast), 0))
    sizes = size[:, None] * size
    correlation = np.divide(fast, sizes, out=np.zeros_like(fast), where=sizes > 0)

    factors = np.array([*weights.values()])[:, None, None]
    total = np.array([errors.std[:, k, lags] ** 2 for k in rows])
    held = np.array(
        [lag_covariance(errors.covariance[:, k], own, own) for k, own in rows.items()]
    )
    fine = factors * np.sqrt(np.maximum(total - held, 0))
    # At some lags the basis rings, and holds more variance than there is.
    real, seeming = (np.sum(factors**2 * x, 0) for x in (np.minimum(total, held), held))
    share = np.divide(real, seeming, out=np.ones_like(real), where=seeming > 0)
    return share * variance + np.einsum("jcl,jkc,kcl->cl", fine, correlation, fine)

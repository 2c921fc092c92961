"""The errors of responses after a new reference or a baseline."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..core.assess.errors import Errors, lag_variance, rows_of
from ..core.basis.terms import Terms
from ..core.types import TINY, FloatArray

# Parts times neighbouring frequencies, over which the channels' likeness is averaged.
# That gives a variance to about a tenth.
_AVERAGED = 200
_QUIETEST = 1e-5  # of the largest variance, below which single precision has rounded


def referenced_errors(errors: Errors, mix: FloatArray) -> Errors:
    """Return the errors of ``mix @ responses``, where ``mix`` combines the channels.

    They are first added up as if channels were independent. The parts of the recording
    then show, frequency by frequency, how much of that the mix cancels or adds.
    """
    assert errors.parts is not None
    squares, before = mix**2, errors.parts.astype(float)
    parts = np.einsum("mc,pcfn->pmfn", mix, before, optimize=True)
    covariance = np.tensordot(squares, errors.covariance, 1)
    beyond = np.tensordot(squares, _beyond(errors), 1)
    gains = np.zeros(covariance.shape)
    for k in range(covariance.shape[1]):
        waves = _by_frequency(errors, k)
        mixed, apart = (
            np.sum((x[:, :, k] @ waves) ** 2, axis=0) for x in (parts, before)
        )
        # Each frequency counts alike, however loud it is.
        ratios = mixed / (squares @ apart + TINY)
        width = -(-_AVERAGED // len(parts)) | 1
        ratios = np.maximum(ndimage.uniform_filter1d(ratios, width, mode="mirror"), 0)
        by_frequency = waves * np.sqrt(ratios)[:, None] @ waves.T
        gains[:, k] = _when_whitened(by_frequency, covariance[:, k])
        beyond[:, k] *= ratios[:, -1:]
    cross = None if errors.cross is None else np.tensordot(squares, errors.cross, 1)
    dof = np.array(
        [errors.dof[row != 0].min(axis=0, initial=errors.dof.max()) for row in mix]
    )
    mixed_errors = replace(
        errors,
        covariance=covariance,
        cross=cross,
        parts=parts,
        dof=dof,
        rounding=np.abs(mix) @ errors.rounding,
    )
    return _mapped(mixed_errors, gains, errors.rows, beyond, parts)


def baselined_errors(errors: Errors, means: FloatArray, terms: Terms) -> Errors:
    """Return the errors of responses less their means over a baseline.

    ``means``, ``(n_responses, n_lags)``, take those means. ``terms`` describe the
    result, and span a constant.
    """
    if terms.space is None and errors.rows is not None:
        terms = terms.on_lin_log_bases()
    rows, maps = rows_of(terms), []
    for k, mean in enumerate(means):
        old, new = (_functions(x, k, len(mean)) for x in (errors.rows, rows))
        constant = new[:, terms.lags[k]].sum(axis=1)
        maps.append(new @ old.T - np.outer(constant, old @ mean))
    gains, parts = np.array(maps), errors.parts
    if parts is not None:
        parts = np.einsum("fij,pcfj->pcfi", gains, parts, optimize=True)
    centred = replace(errors, has_offset=False, tones=terms.tones)
    return _mapped(centred, gains[None], rows, _beyond(errors), parts)


def _when_whitened(gains: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return maps that apply some gains to the errors while those are whitened.

    A direction without noise, such as the mean over a baseline, then stays where it is.
    """
    values, vectors = np.linalg.eigh(covariance)
    roots = np.sqrt(np.maximum(values, _QUIETEST * values[:, -1:]) + TINY)
    inner = vectors.swapaxes(1, 2) @ gains @ vectors
    return (
        vectors @ (inner * roots[:, :, None] / roots[:, None]) @ vectors.swapaxes(1, 2)
    )


def _mapped(
    errors: Errors,
    gains: FloatArray,
    rows: FloatArray | None,
    beyond: FloatArray,
    parts: FloatArray | None,
) -> Errors:
    """Map each trace's coefficients by its matrix, to those of some ``rows``."""
    cross = errors.cross
    if cross is not None:
        each = np.broadcast_to(gains, (len(cross), *gains.shape[1:]))
        cross = np.array(
            [
                np.einsum("fij,fjgk,glk->figl", own, block, own, optimize=True)
                for own, block in zip(each, cross, strict=True)
            ],
            np.float32,
        )
    covariance = gains @ errors.covariance @ gains.swapaxes(-1, -2)
    std = np.sqrt(np.maximum(lag_variance(covariance, rows) + beyond, 0))
    parts = None if parts is None else parts.astype(np.float32)
    return replace(
        errors, rows=rows, covariance=covariance, std=std, cross=cross, parts=parts
    )


def _beyond(errors: Errors) -> FloatArray:
    """Return the variance at each lag that is too fast for the rows, if any is."""
    return np.maximum(errors.std**2 - lag_variance(errors.covariance, errors.rows), 0)


def _functions(rows: FloatArray | None, response: int, n_lags: int) -> FloatArray:
    if rows is None:
        return np.eye(n_lags)
    return rows[response] if rows.ndim == 3 else rows


def _by_frequency(errors: Errors, response: int) -> FloatArray:
    """Return mixtures of a response's functions, as columns, from slow to fast."""
    own = _functions(errors.rows, response, errors.window.n_lags)
    own = own[:, slice(*errors.lags[response])]
    used, slopes = own.any(axis=1), np.diff(own, axis=1)
    waves = np.zeros((len(own), used.sum()))
    waves[used] = np.linalg.eigh(slopes[used] @ slopes[used].T)[1]
    return waves

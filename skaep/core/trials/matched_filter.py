"""A matched filter for each class of trials, with calibrated log odds.

The trials are whitened, and compared with a template of each class: its mean, without
the parts that do not stand out of their error. See docs/methods.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from ..types import FloatArray, IntArray
from .templates import denoised
from .trial_noise import Whitener, energies, fit_whitener

_N_FOLDS = 5
_RIDGE = 1e-6  # of the outputs' variance, for classes that have no noise
_LOG_SLOPE_SD = 1.0  # how far calibration is expected to rescale the model's log odds


class MatchedFilter(NamedTuple):
    """Each class's filter on whitened trials, and the terms of its log odds."""

    filters: FloatArray  # (n_classes, n_channels, n_columns)
    thresholds: FloatArray  # (n_classes,)
    log_priors: FloatArray  # (n_classes,)

    def log_odds(self, whitened: FloatArray, weights: FloatArray) -> FloatArray:
        """Return ``(n_trials, n_classes)``. A loud trial stays near the priors."""
        outputs = _rows(whitened) @ _rows(self.filters).T - self.thresholds
        return weights[:, None] * outputs + self.log_priors


def fit_matched_filter(
    trials: FloatArray, labels: IntArray
) -> tuple[Whitener, MatchedFilter, FloatArray]:
    """Learn from trials whose labels count from 0, and return the templates too."""
    whitener, whitened = fit_whitener(trials)
    weights, members = whitener.weights(whitened), np.eye(labels.max() + 1)[labels]
    # Neighbouring trials share noise, so each fold takes an unbroken part of a class.
    ranks = (members.cumsum(axis=0) - 1) / members.sum(axis=0)
    folds = (_N_FOLDS * ranks[np.arange(len(labels)), labels]).astype(int)
    # The first set of weights is for all trials, and the others each leave out a fold.
    kept = np.arange(-1, _N_FOLDS)[:, None] != folds
    shares = (kept * weights)[:, None, :] * members.T
    templates = _templates(whitened, shares)
    whole, *partial = _discriminants(whitened, shares, templates)
    held_out = np.empty(members.shape)
    for fold, model in enumerate(partial):
        rows = folds == fold
        held_out[rows] = model.log_odds(whitened[rows], weights[rows])
    slope, log_priors = _calibration(held_out, members)
    calibrated = slope * whole.filters, slope * whole.thresholds, log_priors
    return whitener, MatchedFilter(*calibrated), whitener.colour(templates[0])


def _templates(whitened: FloatArray, shares: FloatArray) -> FloatArray:
    """Return each class's denoised mean, less that of all.

    ``shares`` is ``(n_sets, n_classes, n_trials)``: a trial's weight in its own class.
    """
    totals = shares.sum(axis=2, keepdims=True)
    overall = _ratio(shares.sum(axis=1, keepdims=True), totals.sum(axis=1)[:, None])
    contrasts = (_ratio(shares, totals) - overall) * (totals > 0)
    means = np.tensordot(contrasts, whitened, 1)
    errors = np.sqrt(contrasts**2 @ energies(whitened) / whitened[0].size)
    errors = errors[..., None, None]
    return errors * denoised(_ratio(means, errors))


def _discriminants(
    whitened: FloatArray, shares: FloatArray, templates: FloatArray
) -> list[MatchedFilter]:
    """Combine each set's templates by linear discriminant analysis of their outputs.

    The whitening took the classes' differences for noise, and this undoes that.
    """
    models, rows = [], _rows(whitened)
    for own_shares, own in zip(shares, templates, strict=True):
        outputs, weights = rows @ _rows(own).T, own_shares.sum(axis=0)
        means = _ratio(own_shares @ outputs, own_shares.sum(axis=1, keepdims=True))
        scatter = outputs - means[own_shares.argmax(axis=0)]
        within = _ratio((weights**2 * scatter.T) @ scatter, weights.sum())
        expected = _rows(own) @ _rows(own).T
        mixing = expected @ linalg.pinvh(within + _RIDGE * expected)
        centre = _ratio(weights @ outputs, weights.sum())
        thresholds = np.sum(mixing * (centre + expected / 2), axis=1)
        filters = np.tensordot(mixing, own, 1)
        models.append(MatchedFilter(filters, thresholds, np.zeros(len(own))))
    return models


def _calibration(held_out: FloatArray, members: FloatArray) -> tuple[float, FloatArray]:
    """Return the positive slope and the offsets that make held-out log odds right."""

    def loss(parameters: FloatArray) -> tuple[float, FloatArray]:
        log_slope, offsets = parameters[0], parameters[1:]
        scaled = np.exp(log_slope) * held_out
        log_chances = special.log_softmax(scaled + offsets, axis=1)
        misses, pull = np.exp(log_chances) - members, log_slope / _LOG_SLOPE_SD**2
        value = pull * log_slope / 2 - np.sum(members * log_chances)
        return value, np.r_[pull + np.sum(misses * scaled), misses.sum(axis=0)]

    start = np.r_[0, np.log(members.mean(axis=0))]
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B").x
    return float(np.exp(found[0])), found[1:]


def _rows(trials: FloatArray) -> FloatArray:
    return trials.reshape(len(trials), np.prod(trials.shape[1:]))


def _ratio(part: FloatArray, whole: FloatArray) -> FloatArray:
    """Divide, giving 0 for a class or a fold that has no trials."""
    return part / np.where(whole > 0, whole, np.inf)

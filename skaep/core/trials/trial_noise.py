"""The covariance of trials across channels and columns, and each trial's loudness."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..types import FloatArray

_LEAST_RIDGE = 1e-6  # of the mean variance, so that any covariance has an inverse
# The degrees of freedom of Student's t for a trial's noise. A trial of far fewer values
# says little of its own loudness, and one of far more is taken at its word.
_LOUDNESS_DOF = 20


class Whitener(NamedTuple):
    """The trials' mean, and their covariance as a product of two: channels and columns.

    Each covariance is given by its lower Cholesky factor. ``usual`` is the median
    energy of a whitened trial.
    """

    mean: FloatArray
    channels: FloatArray
    columns: FloatArray
    usual: float

    def whiten(self, trials: FloatArray) -> FloatArray:
        """Whiten ``(n_trials, n_channels, n_columns)``."""
        return _across_channels(
            self.channels, _across_columns(self.columns, trials - self.mean)
        )

    def colour(self, whitened: FloatArray) -> FloatArray:
        """Return whitened differences in the trials' own unit."""
        return self.channels @ whitened @ self.columns.T

    def weights(self, whitened: FloatArray) -> FloatArray:
        """Weight each trial by the inverse of its power, if that is above the usual."""
        energy = np.maximum(energies(whitened), self.usual)
        return (self.usual + _LOUDNESS_DOF) / (energy + _LOUDNESS_DOF)


def fit_whitener(trials: FloatArray) -> tuple[Whitener, FloatArray]:
    """Learn the noise without the labels, so that held-out scores owe them nothing."""
    n_channels, n_columns = trials.shape[1:]
    centred = trials - trials.mean(axis=0)
    # Loud trials would decide the covariances, so they are first scaled to the usual.
    squares = centred**2
    channel_scales = _scales(squares.mean(axis=(0, 2)))
    column_scales = _scales(channel_scales**-2 @ squares.mean(axis=0))
    energy = squares @ column_scales**-2 @ channel_scales**-2
    weights = 1 / np.maximum(energy / (np.median(energy) or 1), 1)
    mean = np.tensordot(weights / weights.sum(), trials, 1)
    centred = np.subtract(trials, mean, out=centred)
    noise = np.multiply(centred, np.sqrt(weights)[:, None, None], out=squares)
    columns = _factor((noise / channel_scales[:, None]).reshape(-1, n_columns), True)
    whitened = _across_columns(columns, centred)
    noise = np.multiply(whitened, np.sqrt(weights)[:, None, None], out=squares)
    channels = _factor(noise.swapaxes(1, 2).reshape(-1, n_channels), False)
    whitened = _across_channels(channels, whitened)
    usual = float(np.median(energies(whitened)))
    return Whitener(mean, channels, columns, usual), whitened


def _factor(rows: FloatArray, is_series: bool) -> FloatArray:
    """Return the Cholesky factor of the covariance of some rows, after shrinkage.

    Their correlations are drawn to those of stationary noise if they are a series, and
    get a ridge, each by as much as Ledoit and Wolf's rule says.
    """
    count, size = rows.shape
    covariance = rows.T @ rows / count
    scales = _scales(covariance.diagonal())
    correlation = covariance / np.outer(scales, scales)
    fourth = np.mean(np.einsum("ij,ij,j->i", rows, rows, scales**-2) ** 2)
    error = max(fourth - np.sum(correlation**2), 0) / count
    np.fill_diagonal(correlation, 1)  # also for what is flat here, and may not stay so

    def shrinkage(target: FloatArray) -> float:
        return error / (max(np.sum((correlation - target) ** 2), error) or 1)

    ridge = shrinkage(np.eye(size))
    if is_series:
        lags = linalg.toeplitz(np.arange(size))
        sums = np.bincount(lags.ravel(), np.triu(correlation).ravel())
        stationary = sums[lags] / size
        share = shrinkage(stationary)
        correlation += share * (stationary - correlation)
        ridge *= 1 - share  # only what is left of the sample's own needs one
    ridge = max(ridge, _LEAST_RIDGE)
    correlation = (1 - ridge) * correlation + ridge * np.eye(size)
    return scales[:, None] * linalg.cholesky(correlation, lower=True)


def _across_columns(factor: FloatArray, trials: FloatArray) -> FloatArray:
    rows = trials.reshape(-1, len(factor))
    solved = linalg.solve_triangular(factor, rows.T, lower=True, check_finite=False)
    return solved.T.reshape(trials.shape)


def _across_channels(factor: FloatArray, trials: FloatArray) -> FloatArray:
    return np.linalg.inv(factor) @ trials


def energies(trials: FloatArray) -> FloatArray:
    """Return the sum of squares of each trial."""
    return np.einsum("ijk,ijk->i", trials, trials)


def _scales(variances: FloatArray) -> FloatArray:
    """Return standard deviations. What never varies takes the largest."""
    return np.sqrt(np.where(variances > 0, variances, variances.max() or 1))

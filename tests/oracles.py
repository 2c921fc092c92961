"""Slow, obvious versions of what skaep computes, and designs to try them on."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse


def run_bounds(runs, n_times):
    changes = [] if runs is None else np.flatnonzero(runs[1:] != runs[:-1]) + 1
    return list(pairwise([0, *changes, n_times]))


def lagged_design(X, lags, runs=None):
    X = X.toarray() if sparse.issparse(X) else np.asarray(X)
    design = np.zeros((len(X), X.shape[1], len(lags)))
    for start, stop in run_bounds(runs, len(X)):
        for column, lag in enumerate(lags):
            rows = np.arange(max(start, start + lag), min(stop, stop + lag))
            design[rows, :, column] = X[rows - lag]
    return design


def least_squares(
    X, y, lags, weights=None, runs=None, *, basis=None, alpha=0.0, fit_intercept=True
):
    """Return the responses and each run's offset, from the whole design matrix."""
    n_times = X.shape[0]
    design = lagged_design(X, lags, runs)
    if basis is not None:
        design = design @ basis.T
    size = design[0].size
    matrix = design.reshape(n_times, size)
    for start, stop in run_bounds(runs, n_times) if fit_intercept else []:
        inside = (np.arange(n_times) >= start) & (np.arange(n_times) < stop)
        matrix = np.c_[matrix, inside]
    root = np.ones((n_times, 1)) if weights is None else np.sqrt(weights)[:, None]
    target = np.where(root > 0, np.reshape(y, (n_times, -1)), 0) * root
    matrix = np.vstack([matrix * root, np.sqrt(alpha) * np.eye(size, matrix.shape[1])])
    target = np.vstack([target, np.zeros((size, target.shape[1]))])
    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    solution = np.linalg.lstsq(matrix / norms, target)[0] / norms[:, None]
    coef = solution[:size].T.reshape(-1, *design.shape[1:])
    return (coef if basis is None else coef @ basis), solution[size:]


def conventional_irsa(y, onsets, n_lags, step, n_iter):
    response = np.zeros(n_lags)
    for _ in range(n_iter):
        residual = np.array(y, float)
        for onset in onsets:
            residual[onset : onset + n_lags] -= response
        response += step * np.mean([residual[m : m + n_lags] for m in onsets], axis=0)
    return response


def train(onsets, n_times):
    ones = np.ones(len(onsets))
    return sparse.csc_array((ones, (onsets, 0 * np.asarray(onsets))), (n_times, 1))


def assert_close(actual, expected, tol=1e-8):
    """Compare each waveform on the last axis to a share of its own peak."""
    assert np.shape(actual) == np.shape(expected)
    peak = np.abs(expected).max(axis=-1, keepdims=True)
    assert np.max(np.abs(actual - expected) / np.where(peak > 0, peak, 1)) <= tol


@dataclass
class Problem:
    X: object
    y: np.ndarray
    lags: np.ndarray
    weights: np.ndarray | None
    runs: np.ndarray | None

    @property
    def window(self):
        return self.lags[0] / 100, self.lags[-1] / 100, 100

    @property
    def data(self):
        return self.X, self.y, self.weights, self.runs

    def chunk(self, start, stop):
        return [None if part is None else part[start:stop] for part in self.data]

    def solve(self, **options):
        return least_squares(self.X, self.y, self.lags, *self.data[2:], **options)


STIMULI = ["events", "dense events", "waveform", "mixed"]
WEIGHTS = ["none", "spans", "steps", "each"]


def make_problem(seed, n_lags, first_lag, n_features, stimulus, weights, n_runs):
    """Make a design with events at both edges and columns of very different scale."""
    rng = np.random.default_rng(seed)
    n_times = 8 * n_lags * n_features + 3 * abs(first_lag) * n_runs + 300
    shape = n_times, n_features
    X = (rng.random(shape) < max(0.03, 30 / n_times)) * rng.uniform(0.5, 2, shape)
    X[[0, 1, -1]] = 1
    if stimulus == "waveform":
        X = rng.normal(0.5, 1, shape)
    elif stimulus == "mixed":
        X[:, 0] = rng.normal(size=n_times)
    X *= [1, 1e4, 1e-4][:n_features]
    y = np.asarray(rng.normal(3, 1, (n_times, 1 + seed % 3)), order="CF"[seed % 2])
    w = None
    if weights == "spans":
        w = np.ones(n_times)
        for start in rng.integers(0, n_times, 4):
            w[start : start + rng.integers(1, n_times // 12)] = 0
    elif weights == "steps":
        w = rng.uniform(0.2, 3, n_times).repeat(max(n_lags // 2, 5))[:n_times]
    elif weights == "each":
        w = rng.uniform(0.2, 3, n_times) * (rng.random(n_times) > 0.1)
    if w is not None:
        y[w == 0] = np.nan
    runs = np.arange(n_times) * n_runs // n_times if n_runs > 1 else None
    if stimulus == "events":
        X = (sparse.csr_array, sparse.csc_matrix)[seed % 2](X)
    return Problem(X, y, first_lag + np.arange(n_lags), w, runs)

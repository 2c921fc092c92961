"""What is still locked to the stimulus in the residual, in and around the window."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg

from ..basis.guards import Guarded
from ..noise.pieces import Piece
from ..noise.spectra import centred_means
from ..types import TINY, FloatArray
from ..window import Window

_N_PARTS = 64  # the test of misfit can reach the root of this, in standard errors
MAX_VALUES = 2**25  # of the sums that are held at once
_LATEST_WAVES = 0.3  # seconds: what outlasts a short window can come this late
_LEAST_BEFORE, _MOST_BEFORE = 0.25, 4  # windows that are examined before the model's
_MOST_AFTER = 4  # parts' lengths that are examined after it
_FEWEST_PARTS = 8  # whose scatter says anything
_CLEAR_RESPONSE = 3  # times the power of its noise; a fainter one has no shape to vary
_FLOOR = 1e-6  # of a covariance's variances: keeps its quietest directions finite
_N_GROUPS = 8  # of directions, whose errors are checked together
_DISAGREEMENT = 3  # standard errors, which chance alone seldom reaches in any group


class LockedSums:
    """Sums the residual's sweeps over the events of each part of the recording.

    ``window`` is wider than the model's, which with any guards lies at its lags
    ``inside``.
    """

    def __init__(self, pieces: Sequence[Piece], guarded: Guarded) -> None:
        fitted, wide = guarded.terms.window, guarded.wide.window
        n_lags, n_features = fitted.n_lags, pieces[0].run.stimulus.n_features
        lengths = np.array([piece.n_times for piece in pieces])
        part = max(lengths.sum() // _N_PARTS, n_lags // 2, 1)
        before = min(fitted.first_lag, _MOST_BEFORE * n_lags)
        before = max(before, int(_LEAST_BEFORE * n_lags))
        after = max(n_lags, round(_LATEST_WAVES * fitted.sfreq) - n_lags)
        after = min(after, _MOST_AFTER * part)
        guard = wide.n_lags - wide.locate(fitted).stop
        first = min(fitted.first_lag - before, wide.first_lag)
        n_wide = fitted.first_lag - first + n_lags + int(max(after, guard))
        self.window = Window(first, n_wide, fitted.sfreq)
        self.inside = self.window.locate(wide)
        affordable = max(MAX_VALUES // 2 // (n_features * n_wide), 2)
        n_parts = int(min(max(round(lengths.sum() / part), 1), affordable))
        self.shape = n_parts, n_features, n_wide
        self._means = {id(piece): centred_means(piece, wide) for piece in pieces}
        # Parts hold equally many of the pieces' samples.
        cuts = np.arange(1, n_parts) * lengths.sum() // n_parts
        which = np.searchsorted(np.cumsum(lengths), cuts, "right")
        stops = np.array([piece.run.start + piece.stop for piece in pieces])
        self._cuts = stops[which] - (np.cumsum(lengths)[which] - cuts)
        starts = stops - lengths
        ends = np.r_[np.setdiff1d(starts, stops), np.setdiff1d(stops, starts) - 1]
        ends = np.r_[ends, [piece.run.start for piece in pieces if not piece.start]]
        #: The parts in which the data begin or end.
        self.ends = np.unique(np.searchsorted(self._cuts, ends.astype(int), "right"))

    def of_block(
        self, piece: Piece, start: int, residual: FloatArray
    ) -> Iterator[tuple[int, FloatArray]]:
        """Yield each part that a block adds to, with ``(n_channels, n_features, n)``.

        The weighted residual begins at sample ``start`` of the piece's run, and the
        stimulus is taken about its mean, as the fit's offset takes it.
        """
        n_times, n_lags = residual.shape[1], self.window.n_lags
        mean = self._means[id(piece)]
        origin = start + self.inside.start
        near = piece.run.stimulus.crop(origin - n_lags, origin + n_times).shift(-origin)
        cuts = self._cuts - piece.run.start + self.window.first_lag - start
        bounds = np.clip(np.r_[-n_lags, cuts, n_times], -n_lags, n_times)
        # Sums of the residual up to each sample, with the ends held to both sides.
        running = np.zeros((len(residual), n_times + 2 * n_lags + 1))
        np.cumsum(residual, axis=1, dtype=float, out=running[:, n_lags + 1 : -n_lags])
        running[:, -n_lags:] = running[:, -n_lags - 1, None]
        for index in np.flatnonzero(np.diff(bounds)).tolist():
            first, last = bounds[index : index + 2].tolist()
            sweeps = near.crop(first, last).sweeps(residual, n_lags)
            to_first, to_last = (running[:, n_lags + k :] for k in (first, last))
            boxes = to_last[:, :n_lags] - to_first[:, :n_lags]
            for own, level in zip(sweeps.swapaxes(0, 1), mean, strict=True):
                own -= level * boxes
            yield index, sweeps


def in_parts(sweeps: FloatArray) -> FloatArray:
    """Add up consecutive sweeps, on the first axis, into as many parts as a fit has."""
    n_parts = min(len(sweeps), _N_PARTS)
    return np.add.reduceat(sweeps, np.arange(n_parts) * len(sweeps) // n_parts)


def size_variance(
    parts: FloatArray,
    response: FloatArray,
    own_power: FloatArray,
    power: FloatArray,
    transfer: FloatArray | None,
    n_components: int,
) -> FloatArray:
    """Return the variance of each response's size that the noise does not explain.

    Trials that differ in size scatter the parts' sums along the response itself. The
    spectra, ``(n_features, n_bins)``, count the same power as noise of any shape.
    """
    if len(parts) < _FEWEST_PARTS:
        return np.zeros(len(response))
    n_fft = 2 * (power.shape[1] - 1)
    shape = np.abs(np.fft.rfft(response, n_fft)) ** 2 * own_power * (2 / n_fft)
    shape[:, [0, -1]] /= 2
    slope = np.sum(shape * (1 if transfer is None else transfer), axis=1)
    expected = np.sum(shape * power, axis=1)
    seen = np.einsum("pfl,fl->pf", parts, response).var(axis=0, ddof=1) * len(parts)
    excess = seen - expected * (1 + np.sqrt(2 / len(parts)))
    is_clear = slope**2 > _CLEAR_RESPONSE * n_components * expected
    return np.maximum(excess, 0) / np.where(is_clear, slope, np.inf) ** 2


def end_errors(covariance: FloatArray, moves: FloatArray, n_parts: int) -> FloatArray:
    """Return rows whose outer products add what the ends of runs did to a plain fit.

    ``moves``, ``(n_ends, n)``, is what each part at an end adds to the estimate. A cut
    or a filter's ringing can put slow noise there that the spectrum has nowhere else.
    """
    size = len(covariance)
    floor = (_FLOOR * np.trace(covariance) / size + TINY) * np.eye(size)
    sizes = np.vecdot(moves, np.linalg.solve(covariance + floor, moves.T).T)
    usual = 0.5 + 2 * size / n_parts
    return moves * np.sqrt(2 * (1 - usual / np.maximum(sizes, usual)))[:, None]


def widened(covariance: FloatArray, moves: FloatArray) -> FloatArray:
    """Return a covariance that is widened where the residual shows more error.

    ``moves``, ``(n_parts, n_features, n)``, is what each part of the recording adds to
    the estimate. Their scatter needs no model of the noise, but is rough. It is checked
    from the quietest direction to the noisiest, and from the first wave to the last.
    """
    n_parts, n_features, size = moves.shape
    if n_parts < _FEWEST_PARTS:
        return covariance
    blocks = np.einsum("fifj->fij", covariance.reshape((n_features, size) * 2))
    moves = (moves - moves.mean(axis=0)).swapaxes(0, 1)
    values, vectors = np.linalg.eigh(blocks)
    shares = _excess(moves @ vectors, values) - 1
    variances = np.sum(vectors**2 * (values * (1 + shares))[:, None], axis=2)
    by_latency = _excess(moves, variances) - 1
    # Adding, unlike scaling, cannot leave any direction with less error than it had.
    if shares.any():
        roots = vectors * np.sqrt(shares)[:, None] @ vectors.swapaxes(1, 2)
        root = linalg.block_diag(*roots)
        covariance = covariance + root @ covariance @ root.T
    if by_latency.any():
        root = np.sqrt(by_latency).ravel()
        covariance = covariance * (1 + np.outer(root, root))
    return covariance


def _excess(moves: FloatArray, variances: FloatArray) -> FloatArray:
    """Return the factor by which each variance is clearly too small, or else 1."""
    floor = _FLOOR * variances.max(axis=1, keepdims=True) + TINY
    scores = moves / np.sqrt(np.maximum(variances, floor))[:, None]
    # The cut between two parts adds to one what it takes from the other.
    squares = scores**2
    squares[:, :-1] += 2 * scores[:, :-1] * scores[:, 1:]
    size = variances.shape[1]
    starts = np.unique(np.arange(_N_GROUPS) * size // _N_GROUPS)
    counts = np.diff(starts, append=size)
    shares = np.add.reduceat(squares, starts, axis=2) / counts
    ratios, errors = shares.sum(axis=1), shares.std(axis=1) * np.sqrt(moves.shape[1])
    is_clear = ratios - _DISAGREEMENT * errors > 1
    return np.where(is_clear, ratios, 1).repeat(counts, axis=1)

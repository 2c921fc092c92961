"""Symmetric block Toeplitz matrices, held as spectra."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import fft

from ..basis.subspace import Subspace, block_length, circulant_size
from ..basis.terms import ColumnBases
from ..threads import map_shares
from ..types import ComplexArray, FloatArray, Operator


def circulant_spectrum(correlation: FloatArray, n_fft: int) -> ComplexArray:
    """Return the Hermitian blocks, ``(n_features, n_features, n_bins)``.

    Entry ``(f, i), (g, i + d)`` of the matrix is ``correlation[f, g, d]``.
    """
    half = fft.rfft(correlation, n_fft)
    return half.conj() + half.transpose(1, 0, 2) - correlation[..., :1]


def operator(correlation: FloatArray, n_lags: int) -> Operator:
    """Return the product with the matrix, on ``(n, n_features, n_lags)``."""
    n_fft = circulant_size(n_lags)
    return partial(multiply, circulant_spectrum(correlation, n_fft), n_fft=n_fft)


def multiply(spectrum: ComplexArray, vectors: FloatArray, n_fft: int) -> FloatArray:
    """Apply a block circulant to ``(n, n_features, n_lags)``, and cut it back."""
    transformed = fft.rfft(vectors, n_fft)
    spectrum = spectrum.astype(transformed.dtype, copy=False)
    if len(spectrum) == 1:
        transformed *= spectrum[0]
    elif len(vectors) < 8:
        transformed = np.einsum("fgk,cgk->cfk", spectrum, transformed)
    else:  # for many vectors, a matrix product at each frequency is quicker
        blocks = np.ascontiguousarray(spectrum.transpose(2, 0, 1))
        transformed = (blocks @ np.ascontiguousarray(transformed.T)).T
    return fft.irfft(transformed, n_fft, overwrite_x=True)[..., : vectors.shape[-1]]


def map_eigenvalues(
    blocks: ComplexArray, function: Callable[[FloatArray], FloatArray]
) -> ComplexArray:
    """Apply a function to the eigenvalues of each frequency's block."""
    if len(blocks) == 1:
        return function(blocks[0].real.T).T[None].astype(complex)
    values, vectors = np.linalg.eigh(blocks.transpose(2, 0, 1))
    mapped = (vectors * function(values)[:, None]) @ vectors.conj().transpose(0, 2, 1)
    return np.ascontiguousarray(mapped.transpose(1, 2, 0))


def project(correlation: FloatArray, subspace: Subspace | ColumnBases) -> FloatArray:
    """Return ``V T V'`` as ``(n_features, n_components) * 2``, not forming ``T``.

    Early rows are short, and so need short FFTs. Each tier of the subspace therefore
    gives only the products of its rows with themselves and with earlier ones.
    """
    if isinstance(subspace, ColumnBases):
        return _project_each(correlation, subspace)
    n_features, size = len(correlation), subspace.n_components
    tasks = []
    for (rows, n_lags), blocks in zip(subspace.tiers, subspace.spectra, strict=True):
        gains = _blocked_gains(correlation[..., :n_lags])
        tasks += [(rows, *pair) for pair in zip(blocks, gains, strict=True)]

    def work(share: Sequence[tuple[slice, FloatArray, ComplexArray]]) -> FloatArray:
        out = np.zeros((n_features, size, n_features, size))
        for rows, block, gains in share:
            for f, g in np.ndindex(n_features, n_features):
                # The rest of this tier's rows follows from symmetry.
                if stop := rows.stop if g <= f else rows.start:
                    scaled = (block[rows].view(complex) * gains[g, f]).view(float)
                    out[f, rows, g, :stop] += scaled @ block[:stop].T
        return out

    out, *others = map_shares(work, tasks, parallel=len(tasks) > 8)
    for other in others:
        out += other
    for rows, _ in subspace.tiers:
        earlier = slice(rows.start)
        out[:, earlier, :, rows] = out[:, rows, :, earlier].transpose(2, 3, 0, 1)
        for f in range(n_features):
            out[:f, rows, f, rows] = out[f, rows, :f, rows].transpose(1, 2, 0)
    return out


def _project_each(correlation: FloatArray, space: ColumnBases) -> FloatArray:
    """Do as `project`, with a basis for each feature."""
    n_features, n_fft = len(correlation), circulant_size(space.n_lags)
    # By Parseval's theorem, in which all bins but the two real ones count twice.
    spectrum = circulant_spectrum(correlation, n_fft) * (2 / n_fft)
    spectrum[..., [0, -1]] /= 2
    rows = [fft.rfft(space.rows(f), n_fft) for f in range(n_features)]
    out = np.zeros((n_features, space.n_components) * 2)
    for f, g in zip(*np.tril_indices(n_features), strict=True):
        out[f, :, g] = rows[f].view(float) @ (rows[g] * spectrum[f, g]).view(float).T
        out[g, :, f] = out[f, :, g].T
    return out


def _blocked_gains(correlation: FloatArray) -> ComplexArray:
    """Return the spectrum as ``(n_blocks, n_features, n_features, length)``."""
    spectrum = circulant_spectrum(correlation, circulant_size(correlation.shape[-1]))
    length = block_length(spectrum.shape[-1])
    missing = -spectrum.shape[-1] % length
    padded = np.pad(spectrum, [(0, 0), (0, 0), (0, missing)])
    return np.moveaxis(padded.reshape(*spectrum.shape[:2], -1, length), 2, 0)


def to_dense(correlation: FloatArray) -> FloatArray:
    """Return the matrix as ``(n_features, n_lags) * 2``."""
    n_lags = correlation.shape[-1]
    both = np.concatenate([correlation.transpose(1, 0, 2)[..., :0:-1], correlation], -1)
    distance = np.arange(n_lags) - np.arange(n_lags)[:, None]
    return np.ascontiguousarray(both[..., distance + n_lags - 1].transpose(0, 2, 1, 3))


def approximate_inverse(correlation: FloatArray) -> Operator:
    """Return T. Chan's circulant preconditioner, for a diagonal of about 1."""
    n_lags = correlation.shape[-1]
    n_fft = circulant_size(n_lags) // 2
    spectrum = circulant_spectrum(correlation * (1 - np.arange(n_lags) / n_lags), n_fft)

    def invert(values: FloatArray) -> FloatArray:
        # Cut windows can push the Toeplitz part below zero, where the whole is not.
        return 1 / np.maximum(values, max(1e-8, -2 * values.min()))

    inverse = map_eigenvalues(spectrum, invert)
    return partial(multiply, inverse, n_fft=n_fft)

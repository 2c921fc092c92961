"""Symmetric block Toeplitz matrices, held as spectra."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from .subspace import SPECTRUM_BLOCK, Subspace, circulant_size
from .threads import map_shares
from .types import ComplexArray, FloatArray


def circulant_spectrum(correlation: FloatArray, n_fft: int) -> ComplexArray:
    """Return the Hermitian blocks, ``(n_features, n_features, n_bins)``.

    Entry ``(f, i), (g, i + d)`` of the matrix is ``correlation[f, g, d]``.
    """
    half = fft.rfft(correlation, n_fft)
    return half.conj() + half.transpose(1, 0, 2) - correlation[..., :1]


def multiply(spectrum: ComplexArray, vectors: FloatArray, n_fft: int) -> FloatArray:
    """Apply a block circulant to ``(n, n_features, n_lags)``, and cut it back."""
    transformed = fft.rfft(vectors, n_fft)
    if len(spectrum) == 1:
        transformed *= spectrum[0]
    else:
        transformed = np.einsum("fgk,cgk->cfk", spectrum, transformed)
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


def project(spectrum: ComplexArray, subspace: Subspace) -> FloatArray:
    """Return ``V T V'`` as ``(n_features, n_components) * 2``, not forming ``T``."""
    blocks = subspace.spectrum
    n_features, size = len(spectrum), subspace.n_components
    padded = np.zeros((n_features, n_features, len(blocks) * SPECTRUM_BLOCK), complex)
    padded[..., : spectrum.shape[-1]] = spectrum
    gains = padded.reshape(n_features, n_features, len(blocks), -1)
    # Lifting a diagonal block's spectrum above zero lets its root be taken, so that
    # the product is symmetric and half the work. The lift comes back as V V' = I.
    diagonal = np.einsum("ffbk->fbk", gains).real
    lifts = np.maximum(-diagonal.min(axis=(1, 2)), 0)
    roots = np.sqrt(diagonal + lifts[:, None, None]).repeat(2, axis=-1)

    def work(indices: Sequence[int]) -> FloatArray:
        out = np.zeros((n_features, size, n_features, size))
        scaled = np.empty_like(blocks[0])
        for b in indices:
            for f in range(n_features):
                np.multiply(blocks[b], roots[f, b], out=scaled)
                out[f, :, f] += scaled @ scaled.T
                for g in range(f):
                    np.multiply(
                        blocks[b].view(complex),
                        gains[f, g, b],
                        out=scaled.view(complex),
                    )
                    out[f, :, g] += blocks[b] @ scaled.T
        return out

    out, *others = map_shares(work, range(len(blocks)), parallel=len(blocks) > 8)
    for other in others:
        out += other
    for f in range(n_features):
        out[f, :, f] -= lifts[f] * np.eye(size)
        out[:f, :, f] = out[f, :, :f].transpose(1, 2, 0)
    return out


def to_dense(correlation: FloatArray) -> FloatArray:
    """Return the matrix as ``(n_features, n_lags) * 2``."""
    n_lags = correlation.shape[-1]
    both = np.concatenate([correlation.transpose(1, 0, 2)[..., :0:-1], correlation], -1)
    distance = np.arange(n_lags) - np.arange(n_lags)[:, None]
    return np.ascontiguousarray(both[..., distance + n_lags - 1].transpose(0, 2, 1, 3))


def approximate_inverse(correlation: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """Return T. Chan's circulant preconditioner, for a diagonal of about 1."""
    n_lags = correlation.shape[-1]
    n_fft = circulant_size(n_lags) // 2
    spectrum = circulant_spectrum(correlation * (1 - np.arange(n_lags) / n_lags), n_fft)

    def invert(values: FloatArray) -> FloatArray:
        # Cut windows can push the Toeplitz part below zero, where the whole is not.
        return 1 / np.maximum(values, max(1e-8, -2 * values.min()))

    inverse = map_eigenvalues(spectrum, invert)
    return lambda vectors: multiply(inverse, vectors, n_fft)

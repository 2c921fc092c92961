"""The responses of a model, each with its own window, basis and penalty."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..types import BoolArray, FloatArray
from ..window import Window
from .subspace import Subspace, lin_log_subspace
from .tones import Tones, with_tones

# Seconds before and after a sound, by which a cortical response's expected power has
# fallen by a factor of e: P1, N1 and P2 lie well within them.
_CORTICAL_LEAD, _CORTICAL_REACH = 0.05, 0.25
_MOST_GROWTH = 7  # such factors of e; more would only slow a solver


@dataclass(frozen=True)
class Term:
    """One response: its column of ``X``, its window, its basis and its penalty.

    ``tones`` are the frequencies at which it may be sustained. ``is_cortical`` makes
    the penalty grow away from the latencies of the cortical waves.
    """

    column: int
    window: Window
    basis: Subspace | None = None
    alpha: float = 0.0
    tones: Tones = ()
    is_cortical: bool = False


class ColumnBases:
    """A basis for each response, on its own part of the lags.

    It has the methods of a `Subspace`, on arrays of ``(..., n_features, n)``. Smaller
    bases are padded to ``n_components`` with coefficients that stay zero.
    """

    def __init__(
        self, bases: Sequence[Subspace], lags: Sequence[slice], n_lags: int
    ) -> None:
        self.bases, self.lags, self.n_lags = bases, lags, n_lags
        sizes = np.array([basis.n_components for basis in bases])
        self.n_components = int(sizes.max())
        self.used = np.arange(self.n_components) < sizes[:, None]

    def rows(self, feature: int) -> FloatArray:
        """Return one response's functions, padded to ``(n_components, n_lags)``."""
        out, own = np.zeros((self.n_components, self.n_lags)), self.bases[feature]
        out[: own.n_components, self.lags[feature]] = own.components
        return out

    def compress(self, response: FloatArray) -> FloatArray:
        """Map lags to coefficients."""
        out = np.zeros((*response.shape[:-1], self.n_components))
        for f, (basis, lags) in enumerate(zip(self.bases, self.lags, strict=True)):
            out[..., f, : basis.n_components] = basis.compress(response[..., f, lags])
        return out

    def expand(self, coef: FloatArray) -> FloatArray:
        """Map coefficients to lags."""
        out = np.zeros((*coef.shape[:-1], self.n_lags))
        for f, (basis, lags) in enumerate(zip(self.bases, self.lags, strict=True)):
            out[..., f, lags] = basis.expand(coef[..., f, : basis.n_components])
        return out


Space: TypeAlias = Subspace | ColumnBases | None


class Terms:
    """All the terms of a model. Arrays of lags span all of their windows."""

    def __init__(self, each: Sequence[Term]) -> None:
        self.each = list(each)
        windows = [term.window for term in each]
        self.window = Window.spanning(windows)
        self.lags = [self.window.locate(window) for window in windows]
        self.share_window = all(window == self.window for window in windows)
        self.alpha = np.array([term.alpha for term in each], float)
        self.tones = each[0].tones  # all terms have the same

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def mask(self) -> BoolArray | None:
        """The lags in each response's own window; None if all share one window."""
        if self.share_window:
            return None
        mask = np.zeros((len(self), self.window.n_lags), bool)
        for row, lags in zip(mask, self.lags, strict=True):
            row[lags] = True
        return mask

    @cached_property
    def space(self) -> Space:
        """The functions that coefficients weight; None if every lag is free."""
        bases = [term.basis for term in self.each if term.basis is not None]
        if not bases:
            return None
        # Guards of different lengths can give one window several bases.
        others = (basis for basis in bases if basis is not bases[0])
        if self.share_window and all(b.digest == bases[0].digest for b in others):
            return bases[0]
        return ColumnBases(bases, self.lags, self.window.n_lags)

    @property
    def n_components(self) -> int:
        """The length of the last axis of the coefficients."""
        return self.window.n_lags if self.space is None else self.space.n_components

    @property
    def used(self) -> BoolArray | None:
        """The coefficients that are not padding; None if there is none."""
        return self.space.used if isinstance(self.space, ColumnBases) else self.mask

    @property
    def penalty(self) -> FloatArray:
        """The whole penalty of each coefficient, ``(n_features, n_components)``."""
        return self.alpha[:, None] + self.latency_penalty

    @cached_property
    def latency_penalty(self) -> FloatArray:
        """What each coefficient's penalty has beyond ``alpha``, by its latency."""
        out = np.zeros((len(self), self.n_components))
        for k, term in enumerate(self.each):
            if term.is_cortical:
                times, own = term.window.times, self.lags[k]
                if term.basis is not None:
                    times = term.basis.components**2 @ times
                    own = slice(len(times))
                scales = np.where(times < 0, _CORTICAL_LEAD, _CORTICAL_REACH)
                growth = np.minimum((times / scales) ** 2, _MOST_GROWTH)
                out[k, own] = term.alpha * np.expm1(growth)
        return out

    def expand(self, coef: FloatArray) -> FloatArray:
        """Map coefficients, ``(..., n_features, n_components)``, to responses."""
        if self.space is not None:
            return self.space.expand(coef)
        return coef.copy() if self.mask is None else coef * self.mask

    def compress(self, response: FloatArray) -> FloatArray:
        """Apply the transpose of `expand`."""
        if self.space is not None:
            return self.space.compress(response)
        return response if self.mask is None else response * self.mask

    def with_alpha(self, alpha: FloatArray | float) -> Terms:
        """Return the terms with other penalties."""
        pairs = zip(self.each, np.broadcast_to(alpha, len(self)), strict=True)
        return Terms([replace(term, alpha=float(own)) for term, own in pairs])

    def on_lin_log_bases(self) -> Terms:
        """Return the terms on the default basis, whatever their own."""
        each = [replace(t, basis=default_basis(t.window, t.tones)) for t in self.each]
        return Terms(each)


def default_basis(window: Window, tones: Tones) -> Subspace:
    """Return the lin-log basis of the usual resolution, with any tones."""
    return with_tones(lin_log_subspace(window.first_lag, window.n_lags), window, tones)


def pad_diagonal(
    matrix: FloatArray, used: BoolArray | None, energy: FloatArray
) -> FloatArray:
    """Uncouple any unknowns that are only padding, so that they solve to zero."""
    if used is not None:
        unused = np.flatnonzero(~used)
        matrix[unused], matrix[:, unused] = 0, 0
        matrix[unused, unused] = energy[unused // used.shape[1]]
    return matrix

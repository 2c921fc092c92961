"""Guard lags: a weighted fit is made on a wider window, and then cropped.

A model says that a response is zero outside its window. Noise weights compare each
sample with its neighbours, so they would pull the window's edges to that zero, and
spread whatever does lie outside into the window. Guard lags take that up instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..types import FloatArray
from ..window import Window
from .subspace import Subspace, cached_subspace, lin_log_subspace
from .terms import Term, Terms

_GUARD_SHARE = 0.25  # of the window, which takes about six lin-log functions
_TRIGGER_LEAD = 0.002  # seconds by which a trigger's artefact may precede its sound
_UNPENALISED = 0.01  # seconds of early guard, so that it can hold a whole artefact
_LONGEST = 4  # windows; what lies further before a late window does not reach it
_VAST = 50_000  # responses x responses x lags, at which errors take seconds a channel


def guard_lengths(
    window: Window, period: float, is_filtered: bool, taken: Sequence[Window] = ()
) -> tuple[int, int]:
    """Return the number of guard lags before and after a window.

    Nothing responds before its sound, unless a filter has spread it there. So a window
    that starts at time zero needs next to no guard, and knowing that lessens the error.
    If sounds come every ``period`` samples, guards leave half the time between windows.

    Guards stop at the windows that are ``taken`` by columns much like this one. Those
    take up what lies there, and would be far noisier for sharing their lags.
    """
    usual = int(np.ceil(_GUARD_SHARE * window.n_lags))
    to_sound = window.first_lag + round(_TRIGGER_LEAD * window.sfreq)
    before = min(to_sound, _LONGEST * window.n_lags)
    if is_filtered or window.first_lag < 0:
        before = max(before, usual)
    share = min(max(period - window.n_lags, 0) / 2 / max(before + usual, 1), 1)
    before, after = int(share * max(before, 0)), int(share * usual)
    for other in taken:
        start = other.first_lag - window.first_lag
        if start < 0:
            before = min(before, max(-start - other.n_lags, 0))
        if start + other.n_lags > window.n_lags:
            after = min(after, max(start - window.n_lags, 0))
    return before, after


class Guarded:
    """Some terms, and ``wide``, the same with guard lags on both sides.

    Each guard has lin-log functions of its own, so the window keeps its coefficients.
    Free lags become a basis too if they are few enough to be ``formed``.
    """

    def __init__(
        self, terms: Terms, lengths: Sequence[tuple[int, int]] | None, formed: bool
    ) -> None:
        self.terms = self.wide = terms
        size = terms.n_components
        #: Where each of the terms' coefficients lies among the wide ones, flattened.
        self.places = np.arange(len(terms) * size).reshape(len(terms), size)
        #: The guards' coefficients that a slight penalty keeps well-conditioned.
        self.is_penalised = np.zeros((len(terms), size), bool)
        if lengths is None:
            return
        pairs = zip(terms.each, lengths, strict=True)
        each, starts = zip(*(_widened(t, *n, formed) for t, n in pairs), strict=True)
        self.wide = wide = Terms(each) if each[0].basis else _FreeTerms(each, lengths)
        used = self.places >= 0 if terms.used is None else terms.used
        self.is_penalised = np.ones((len(terms), wide.n_components), bool)
        for k, n_early in enumerate(starts):
            first = wide.lags[k].start if wide.space is None else 0
            own = first + n_early + np.arange(used[k].sum())
            self.places[k, used[k]] = k * wide.n_components + own
            is_brief = lengths[k][0] <= _UNPENALISED * wide.window.sfreq
            self.is_penalised[k, first if is_brief else own[0] : own[-1] + 1] = False
        self.places[~used] = -1

    @property
    def is_vast(self) -> bool:
        """Whether there are too many free lags to find their errors exactly."""
        size = len(self.wide) * self.is_penalised.size
        return self.wide.space is None and size > _VAST

    def crop(self, values: FloatArray) -> FloatArray:
        """Map wide coefficients, ``(..., n_features, n)``, to the terms' own."""
        flat = values.reshape(*values.shape[:-2], -1)
        return np.where(self.places < 0, 0, flat[..., self.places])

    def widen(self, coef: FloatArray) -> FloatArray:
        """Apply the transpose of `crop`, which leaves the guards zero."""
        out = np.zeros((*coef.shape[:-2], self.is_penalised.size))
        out[..., self.places[self.places >= 0]] = coef[..., self.places >= 0]
        return out.reshape(*coef.shape[:-2], *self.is_penalised.shape)


class _FreeTerms(Terms):
    """Terms with every lag free, but for their guards.

    A free guard could let mains hum fade in and out, which would hide it from a notch.
    """

    def __init__(
        self, each: Sequence[Term], lengths: Sequence[tuple[int, int]]
    ) -> None:
        super().__init__(each)
        self._lengths = lengths

    def compress(self, response: FloatArray) -> FloatArray:
        """Project the guard lags on their lin-log functions."""
        out = super().expand(response)
        for k, (before, after) in enumerate(self._lengths):
            lags = self.lags[k]
            for start, count in [(lags.start, before), (lags.stop - after, after)]:
                if count:
                    basis = lin_log_subspace(self.window.first_lag + start, count)
                    guard = out[..., k, start : start + count]
                    guard[:] = basis.expand(basis.compress(guard))
        return out

    def expand(self, coef: FloatArray) -> FloatArray:
        """Do the same, since a projection is its own transpose."""
        return self.compress(coef)

    def with_alpha(self, alpha: FloatArray | float) -> Terms:
        """Return the terms with other penalties."""
        return _FreeTerms(super().with_alpha(alpha).each, self._lengths)


def _widened(term: Term, before: int, after: int, formed: bool) -> tuple[Term, int]:
    """Return a term with guards, and the number of coefficients in the first."""
    first, n_lags, own = term.window.first_lag, term.window.n_lags, term.basis
    window = Window(first - before, before + n_lags + after, term.window.sfreq)
    if own is None and not formed:
        return replace(term, window=window), before
    early, late = (
        lin_log_subspace(*span).components if span[1] else np.zeros((0, 0))
        for span in [(first - before, before), (first + n_lags, after)]
    )

    def build() -> Subspace:
        inner = np.eye(n_lags) if own is None else own.components
        return Subspace(linalg.block_diag(early, inner, late))

    key = "guarded", own and own.digest, first, n_lags, before, after
    return replace(term, window=window, basis=cached_subspace(key, build)), len(early)

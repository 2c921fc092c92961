"""From a regressor's parameters to the terms of its problem."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import clone

from ..core.basis.subspace import Subspace
from ..core.basis.terms import Term, Terms
from ..core.basis.tones import Tones, check_frequencies
from ..core.checks import check_number
from ..core.limits import check_size
from ..core.window import Window
from .bases import ArrayBasis, Basis


def fit_basis(basis: Any, window: Window) -> tuple[Basis | None, Subspace | None]:
    """Fit a copy of a basis, or of an array of functions, to a window."""
    if basis is None:
        return None, None
    fitted = clone(basis) if isinstance(basis, Basis) else ArrayBasis(basis)
    fitted.set_params(sfreq=window.sfreq, tmin=window.first_lag / window.sfreq)
    return fitted, fitted._adopt(window.n_lags)


def tones_of(basis: Any, sfreq: float) -> Tones:
    """Return the frequencies of a basis's sustained tones; most have none."""
    return check_frequencies(getattr(basis, "frequencies", None), sfreq, zero=True)


def one_a_column(name: str, value: Any, n_columns: int | None) -> list[Any]:
    """Return a parameter as a list: of one value, or of one for each column."""
    if isinstance(value, Mapping):
        raise ValueError(
            f"{name}={value!r} goes by names, but a regressor knows only the columns "
            "of X. Give a list with one value a column, or use deconvolve."
        )
    if not (isinstance(value, list | tuple) or np.ndim(value) == 1):
        return [value]
    if not len(value) or n_columns not in (None, len(value)):
        raise ValueError(
            f"{name} has {len(value)} values, but X has {n_columns} column(s). Give "
            "one number, or one for each column."
        )
    return list(value)


def column_windows(
    tmin: Any, tmax: Any, sfreq: float, n_columns: int | None = None
) -> list[Window]:
    """Return each column's window; just one if they share it and are not counted."""
    starts = one_a_column("tmin", tmin, n_columns)
    ends = one_a_column(
        "tmax", tmax, n_columns or (len(starts) if starts[1:] else None)
    )
    count = max(len(starts), len(ends))
    pairs = zip(
        starts * (count // len(starts)), ends * (count // len(ends)), strict=True
    )
    windows = [Window.from_times(start, end, sfreq) for start, end in pairs]
    return windows * ((n_columns or count) // count)


def make_terms(
    windows: list[Window], basis: Any, alpha: Any = 0.0, n_classes: int = 1
) -> tuple[Terms, Basis | list[Basis] | None]:
    """Return a term for each class of each column, and the fitted basis or bases."""
    span = Window.spanning(windows)
    check_size(n_lags=span.n_lags, n_responses=len(windows) * n_classes)
    alphas = one_a_column("alpha", alpha, len(windows))
    alphas = [check_number("alpha", value, at_least=0) for value in alphas]
    fitted = {window: fit_basis(basis, window) for window in dict.fromkeys(windows)}
    columns = np.arange(len(windows)).repeat(n_classes).tolist()
    tones = tones_of(basis, span.sfreq)
    terms = Terms(
        [
            Term(k, windows[c], fitted[windows[c]][1], alphas[c % len(alphas)], tones)
            for k, c in enumerate(columns)
        ]
    )
    if basis is None or len(fitted) == 1:
        return terms, fitted[windows[0]][0]
    return terms, [fitted[windows[c]][0] for c in columns]  # type: ignore[misc]

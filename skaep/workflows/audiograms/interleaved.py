"""Deconvolving a recording that interleaves more types of sound than fit in memory.

A fit's memory grows as the square of its responses. So the types are fitted a part at a
time, together with those that often overlap them. The rest share one response: each of
them comes too seldom near any one of the part's types to leave a trace in it.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...core.window import Window
from ..analysis import Analysis
from ..notices import collected_warnings
from ..responses import Responses

_MOST_AT_ONCE = 32  # responses of an ABR, which take up to 1.5 GB
_PART = 15  # which leaves room for as many neighbours
_OFTEN = 0.15  # of a type's sounds, beyond the share that its usual neighbour overlaps
_REST = "all other sounds"


def fit_in_parts(analysis: Analysis) -> dict[str, Responses]:
    """Return the responses that hold each type, with replicates where there can be."""
    names, X = list(analysis.windows), analysis.source.stimulus.X
    onsets = np.split(X.indices, X.indptr[1:-1])
    if analysis.asked.assess and not analysis.asked.replicates:
        first_half = [
            np.mean(own < X.shape[0] / 2) if len(own) else 0 for own in onsets
        ]
        if all(0.25 < share < 0.75 for share in first_half):
            analysis = replace(analysis, asked=replace(analysis.asked, replicates=2))
    if len(names) <= _MOST_AT_ONCE or len(set(analysis.windows.values())) > 1:
        return dict.fromkeys(names, analysis.fit())
    overlaps = _overlaps(X, Window.spanning(list(analysis.windows.values())).n_lags)
    overlaps -= np.median(overlaps, axis=1, keepdims=True)
    # In a fixed order, the types that start together are each other's neighbours.
    order = np.argsort([own.min(initial=X.shape[0]) for own in onsets], kind="stable")
    fitted: dict[str, Responses] = {}
    warned: dict[str, Warning] = {}  # by remedy, since each part would repeat the last
    for part in np.array_split(order, -(-len(names) // _PART)):
        nearness = overlaps[part].max(axis=0)
        nearness[part] = np.inf
        nearest = np.argsort(-nearness, kind="stable")[: _MOST_AT_ONCE - 1]
        apart = {names[k] for k in nearest if nearness[k] > _OFTEN}
        own = [names[k] for k in part]
        with collected_warnings() as notices:
            responses = analysis.merged(
                {x: _REST for x in names if x not in apart}
            ).fit()
        for notice in notices:
            about = getattr(notice, "responses", ())
            if not about or set(about) & set(own):
                warned.setdefault(getattr(notice, "remedy", "") or str(notice), notice)
        fitted |= dict.fromkeys(own, responses)
    for notice in warned.values():
        warnings.warn(notice, stacklevel=2)
    return fitted


def _overlaps(X: sparse.csc_array, n_lags: int) -> np.ndarray:
    """Return how many sounds of each type overlap one sound of each, on average."""
    rows, types = X.tocoo().coords
    order = np.argsort(rows, kind="stable")
    rows, types = rows[order], types[order]
    counts = np.zeros((X.shape[1], X.shape[1]))
    for step in range(1, len(rows)):
        if not (near := rows[step:] - rows[:-step] < n_lags).any():
            break
        np.add.at(counts, (types[:-step][near], types[step:][near]), 1)
    return (counts + counts.T) / np.maximum(np.diff(X.indptr), 1)[:, None]

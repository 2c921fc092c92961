"""One recording's responses as a row that lines up with other recordings'.

`AEPFeatures` and ``skaep batch`` both make their tables here. Each recording is fitted
at its own sampling rate, and its responses are then described at the table's.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy import sparse

from ...adapters.eeg.channels import unit_kinds
from ...core.basis.resampling import resampling
from ...core.exceptions import RecordingWarning
from ...core.types import FloatArray
from ...core.window import Window, same_rate
from ...core.wording import distinct_labels, quoted, setting, worded
from ...estimators.bases import Basis
from ...estimators.named_array import column_names
from ...estimators.terms import fit_basis
from ..responses import Responses
from .extras import Extras, Labels, Measures, rate_gain

_ERRORS_AT_ONCE = 256  # since their whole covariance is computed on the way


@dataclass(frozen=True)
class Layout:
    """The columns of a row: by kind, then channel, then response, then label.

    ``lags`` holds each response's first lag and number of lags, because windows that
    differ a little can have the same labels. Pickles of release 0.1.0 name this class.
    """

    channels: tuple[str, ...]
    responses: tuple[str, ...]
    labels: Labels
    lags: dict[str, tuple[int, int]]
    sfreq: float

    @classmethod
    def of(
        cls,
        channels: Sequence[str],
        windows: Mapping[str, Window],
        bases: Sequence[Basis | None],
        extras: Extras,
    ) -> Layout:
        """Lay out responses that have these windows, by name, and fitted bases."""
        components = {
            name: _component_labels(basis, window)
            for (name, window), basis in zip(windows.items(), bases, strict=True)
        }
        return cls(
            tuple(channels),
            tuple(windows),
            {"coef": components, **extras.labels(components, windows)},
            {name: (int(w.first_lag), int(w.n_lags)) for name, w in windows.items()},
            float(next(iter(windows.values())).sfreq),
        )

    @property
    def windows(self) -> dict[str, Window]:
        """Each response's window."""
        return {name: Window(*self.lags[name], self.sfreq) for name in self.responses}

    def names(self) -> list[str]:
        """Name the columns, as ``channel/response/label``."""
        return [
            f"{channel}/{response}/{label}"
            for labels in self.labels.values()
            for channel in self.channels
            for response in self.responses
            for label in labels[response]
        ]

    def arrange(self, row: Row, other: str) -> FloatArray:
        """Return a row's values in this order, which is that of ``other``."""
        row.layout.check_matches(self, other)
        channels = [row.layout.channels.index(name) for name in self.channels]
        blocks = [
            np.hstack([row.values[kind][name] for name in self.responses])
            for kind in self.labels
        ]
        return np.concatenate([block[channels].ravel() for block in blocks])

    def coefficients(self, table: Any) -> FloatArray:
        """Return a table's coefficients, ``(n_rows, count)``, in this order."""
        names, given = self.names(), column_names(table)
        count = len(self.channels) * sum(map(len, self.labels["coef"].values()))
        values = np.atleast_2d(table)
        if given and not set(given).isdisjoint(names):
            places = {name: place for place, name in enumerate(given)}
            if lacking := [name for name in names[:count] if name not in places]:
                raise ValueError(
                    f"X lacks the coefficients {quoted(lacking, 4)}. Give them all."
                )
            return np.asarray(values[:, [places[n] for n in names[:count]]], float)
        if values.ndim != 2 or values.shape[1] not in (count, len(names)):
            raise ValueError(
                f"X has shape {np.shape(table)}, but a row has {len(names)} features. "
                "Give rows as transform returns them, before any other step."
            )
        return np.asarray(values[:, :count], float)

    def waveforms(self, coef: FloatArray, basis: Any) -> FloatArray:
        """Expand `coefficients` to ``(n_rows, n_channels, n_responses, n_lags)``."""
        span = Window.spanning([*self.windows.values()])
        coef = coef.reshape(len(coef), len(self.channels), -1)
        out, start = np.zeros((*coef.shape[:2], len(self.responses), span.n_lags)), 0
        for k, (name, window) in enumerate(self.windows.items()):
            stop = start + len(self.labels["coef"][name])
            own, (_, subspace) = coef[..., start:stop], fit_basis(basis, window)
            lags = span.locate(window)
            out[:, :, k, lags] = subspace.expand(own) if subspace else own
            start = stop
        return out

    def check_matches(self, expected: Layout, other: str) -> None:
        """Refuse any difference from the layout of ``other``, except in order."""
        for what, own, wanted in (
            ("channel", self.channels, expected.channels),
            ("event type", self.responses, expected.responses),
        ):
            lacking = [name for name in wanted if name not in own]
            extra = [name for name in own if name not in wanted]
            faults = [f"lacks the {what} {quoted(lacking)}"] if lacking else []
            faults += [f"has the extra {what} {quoted(extra)}"] if extra else []
            if faults:
                raise ValueError(
                    f"It {' and '.join(faults)}, unlike {other}. Choose {what}s that "
                    "all recordings have, or leave it out."
                )
        same = self.labels == expected.labels and self.lags == expected.lags
        if not same or not same_rate(self.sfreq, expected.sfreq):
            remedy = worded(
                "Fit again after changing the settings, and give windows by name if "
                "the event types come in another order.",
                command=f"Give {setting('tmin')} and {setting('tmax')}, or a preset "
                "fits them to each recording's rate of sounds.",
            )
            raise ValueError(
                f"Its window, basis or columns are not those of {other}. {remedy}"
            )


@dataclass(frozen=True, eq=False)
class Row:
    """One recording's features, in its own order of channels and responses."""

    layout: Layout
    values: dict[str, dict[str, FloatArray]]  # by kind and response, a row a channel
    types: Sequence[str] = ()  # of the channels, as `unit_kinds` gives them


@dataclass(frozen=True, eq=False)
class Columns:
    """What a row is to hold of some responses.

    ``windows`` and ``sources`` go by the name in the table, and give its window at the
    table's rate and its name among the responses. ``basis`` is not fitted.
    """

    info: mne.Info  # of the channels that are wanted
    windows: dict[str, Window]
    sources: dict[str, str]
    basis: Any
    extras: Extras

    def layout(self) -> Layout:
        """Name the columns."""
        return Layout.of(self.info.ch_names, self.windows, self._bases, self.extras)

    @property
    def types(self) -> list[str]:
        """Each channel's type."""
        return unit_kinds(self.info)

    @cached_property
    def _bases(self) -> list[Basis | None]:
        fitted = {w: fit_basis(self.basis, w)[0] for w in {*self.windows.values()}}
        return [fitted[window] for window in self.windows.values()]

    def row_of(self, responses: Responses) -> Row:
        """Measure them."""
        layout, estimate = self.layout(), responses._estimate
        channels = [estimate.info.ch_names.index(name) for name in layout.channels]
        measures = Measures(responses, self.extras)
        values: dict[str, dict[str, FloatArray]] = {kind: {} for kind in layout.labels}
        for name, basis in zip(self.windows, self._bases, strict=True):
            k, window = estimate.names.index(self.sources[name]), self.windows[name]
            own = _coefficients(responses, k, window, basis, std=self.extras.std)
            for kind, each in (own | measures.of(k, window)).items():
                values[kind][name] = each[channels]
        return Row(layout, values, self.types)


def _coefficients(
    responses: Responses, k: int, window: Window, basis: Basis | None, *, std: bool
) -> dict[str, FloatArray]:
    """Return a response's coefficients in any window and basis, and their errors."""
    estimate, quality = responses._estimate, responses.quality
    own, lags = estimate.window_of(k), estimate.span.locate(estimate.window_of(k))
    if _is_as_fitted(own, estimate.basis_of(k), window, basis):
        values = {"coef": estimate.coef_of(k)}
        if std and quality and quality.coef_cov is None:
            values["std"] = quality.std[:, k, lags]
        elif std and quality:
            count = values["coef"].shape[1]
            values["std"] = _deviations(quality.coef_cov, k)[:, :count]
        return values
    mapping = resampling(own, window) * rate_gain(estimate, k, window)
    if basis is not None:
        mapping = sparse.csr_array(basis.components_ @ mapping)
    values = {"coef": (mapping @ estimate.waveform_of(k).T).T}
    if std and quality:
        margins, parts = [(0, 0), (lags.start, estimate.n_lags - lags.stop)], []
        for start in range(0, mapping.shape[0], _ERRORS_AT_ONCE):
            rows = np.pad(mapping[start : start + _ERRORS_AT_ONCE].toarray(), margins)
            parts.append(_deviations(quality.covariance_of(rows), k))
        values["std"] = np.hstack(parts)
    return values


def _is_as_fitted(
    own: Window, own_basis: Basis | None, window: Window, basis: Basis | None
) -> bool:
    had, wanted = [getattr(each, "components_", 0) for each in (own_basis, basis)]
    same_lags = (own.start, own.n_lags) == (window.start, window.n_lags)
    same_times = same_lags and same_rate(own.sfreq, window.sfreq)
    return same_times and np.array_equal(had, wanted)


def _deviations(covariance: Any, k: int) -> FloatArray:
    return np.sqrt(np.maximum(np.einsum("cii->ci", covariance[:, k]), 0))


def _component_labels(basis: Basis | None, window: Window) -> tuple[str, ...]:
    """Label a fitted basis's functions or, without one, the lags."""
    if basis is None:
        return tuple(distinct_labels(1e3 * window.times, "ms"))
    return tuple(basis.get_feature_names_out())


def most_usual(layouts: Mapping[str, Layout]) -> str:
    """Name the first of the commonest layouts, so that an odd one gets the blame."""
    kinds = [
        (
            frozenset(each.channels),
            frozenset(each.lags.items()),
            np.float32(each.sfreq),
        )
        for each in layouts.values()
    ]
    return list(layouts)[kinds.index(Counter(kinds).most_common(1)[0][0])]


def check_usable(summary: pd.DataFrame, info: mne.Info) -> None:
    """Refuse responses without data, whose zeros would pass for measurements."""
    if empty := summary.index[summary["used"] == 0].tolist():
        raise ValueError(
            f"No event of {quoted(empty)} lies in good data. Check its annotations and "
            "the rejection limits, or leave it out."
        )
    if info["bads"]:
        warnings.warn(
            RecordingWarning(
                f"The channel {quoted(info['bads'])} is marked bad, yet gives "
                "features.",
                f"Interpolate it, or choose other channels with {setting('picks')}.",
                channels=info["bads"],
            ),
            stacklevel=2,
        )

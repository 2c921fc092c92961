"""One recording's responses as a row that lines up with other recordings'.

`AEPFeatures` and ``skaep batch`` both make their tables here: the coefficients, and any
standard errors, measures of waves and p-values.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd

from ...adapters.eeg.channels import same_rate
from ...core.exceptions import RecordingWarning
from ...core.types import FloatArray
from ...core.window import Window
from ...core.wording import distinct_labels, quoted, setting, worded
from ...estimators.bases import Basis
from ...estimators.latency_bands import P_VALUE, STD_SUFFIX, WAVE_MEASURES
from ...stats.detection import Span, default_spans, given_spans, spans_within
from ...stats.waves.finding import patterns_in
from ...stats.waves.presets import Waves, patterns_of
from ..responses import Responses

PValues: TypeAlias = bool | Mapping[str, Sequence[float]]
# By kind of column, and then by response: the last part of each column's name, and
# the values, with a row for each channel.
Labels: TypeAlias = dict[str, dict[str, tuple[str, ...]]]
Values: TypeAlias = dict[str, dict[str, FloatArray]]

EXTRAS = ("std", "waves", "p_values")  # the keywords that ask for these columns


@dataclass(frozen=True)
class Layout:
    """The columns of a row: by kind, then channel, then response, then label.

    ``lags`` holds each response's first lag and number of lags, because windows that
    differ a little can have the same labels. Pickles of release 0.1.0 name this class.
    """

    channels: tuple[str, ...]
    responses: tuple[str, ...]
    labels: Labels
    lags: dict[str, tuple[int, int]] | None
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

    def check_matches(self, expected: Layout, other: str) -> None:
        """Refuse any difference from the layout of ``other``, except in order."""
        if not same_rate(self.sfreq, expected.sfreq):
            raise ValueError(
                f"Its sampling rate is {self.sfreq:.8g} Hz, against "
                f"{expected.sfreq:.8g} Hz in {other}. Resample it."
            )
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
        if self.labels != expected.labels or expected.lags not in (None, self.lags):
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
    values: Values


def row_of(responses: Responses, extras: Extras) -> Row:
    """Return the coefficients of some responses, and the extra columns."""
    estimate = responses._estimate
    check_usable(estimate.summary, estimate.info)
    windows = {name: estimate.window_of(k) for k, name in enumerate(responses)}
    bases = [estimate.basis_of(k) for k in range(len(windows))]
    layout = Layout.of(estimate.info.ch_names, windows, bases, extras)
    return Row(layout, {"coef": responses.coef, **extras.values(responses, windows)})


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
            frozenset((each.lags or {}).items()),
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


@dataclass(frozen=True)
class Extras:
    """The columns that are wanted after the coefficients; see `AEPFeatures`."""

    std: bool = False
    waves: Waves | None = None
    p_values: PValues = False

    def __post_init__(self) -> None:
        if not isinstance(self.std, bool | np.bool_):
            raise ValueError(f"std must be True or False, got {self.std!r}.")
        if self.waves is not None:
            patterns_of(self.waves)
        given = self.p_values
        if not (isinstance(given, bool | np.bool_) or _are_windows(given)):
            raise ValueError(
                "p_values must be True, False, or named windows in seconds such as "
                f"{{'wave V': (0.005, 0.01)}}; got {given!r}."
            )

    @property
    def need_errors(self) -> bool:
        """Whether the fit must be assessed. Waves need it, or noise would have some."""
        return bool(self.std or self.waves or self.p_values)

    def labels(
        self, components: dict[str, tuple[str, ...]], windows: Mapping[str, Window]
    ) -> Labels:
        """Name the columns from the settings alone, so that no recording lacks one."""
        self._check_fit(windows)
        labels: Labels = {}
        if self.std:
            labels["std"] = {
                name: tuple(label + STD_SUFFIX for label in own)
                for name, own in components.items()
            }
        if self.waves:
            labels["waves"] = {
                name: tuple(
                    f"{wave}_{measure}"
                    for wave in self._wave_names(window)
                    for measure in WAVE_MEASURES
                )
                for name, window in windows.items()
            }
        if self.p_values:
            labels["p_values"] = {
                name: tuple(self._tests(window)) for name, window in windows.items()
            }
        return labels

    def values(self, responses: Responses, windows: Mapping[str, Window]) -> Values:
        """Measure the columns that `labels` names, in assessed responses."""
        values: Values = {}
        if self.std:
            values["std"] = _coefficient_errors(responses)
        if self.waves:
            table = responses.waves(self.waves)
            names = {name: self._wave_names(w) for name, w in windows.items()}
            values["waves"] = _wave_measures(table, responses, names)
        if self.p_values:
            spans = {name: self._tests(w).values() for name, w in windows.items()}
            values["p_values"] = _p_values(responses, spans)
        return values

    def _wave_names(self, window: Window) -> list[str]:
        patterns = patterns_in(self.waves, window.times) if self.waves else []
        return [wave.name for pattern in patterns for wave in pattern.waves]

    def _tests(self, window: Window) -> dict[str, Span]:
        """Return the spans that `Responses.detection` tests, by column label."""
        if isinstance(self.p_values, Mapping):
            given = [(title, a, b) for title, (a, b) in self.p_values.items()]
            return {f"{s[0]}_{P_VALUE}": s for s in spans_within(given, window.times)}
        spans = default_spans(self.waves or None, window.times)
        whole, *parts = spans_within(spans, window.times)
        return {P_VALUE: whole} | {
            f"{part[0].lower().replace(' ', '_')}_{P_VALUE}": part for part in parts
        }

    def _check_fit(self, windows: Mapping[str, Window]) -> None:
        """Refuse what no response's window can show, since it would add no column."""
        span = Window.spanning([*windows.values()])
        where = f"from {span.times[0]:g} to {span.times[-1]:g} s"
        if self.waves and not any(map(self._wave_names, windows.values())):
            raise ValueError(
                f"A response {where} at {span.sfreq:g} Hz is too short or too coarsely "
                f"sampled for {setting('waves', self.waves)}. Choose other waves, or "
                "a window that holds these."
            )
        if isinstance(self.p_values, Mapping):
            given_spans(self.p_values, {name: w.times for name, w in windows.items()})


def _are_windows(given: Any) -> bool:
    try:
        return bool(given) and all(float(a) < float(b) for a, b in given.values())
    except (AttributeError, TypeError, ValueError):
        return False


def _coefficient_errors(responses: Responses) -> dict[str, FloatArray]:
    """Return standard errors in the shape of ``responses.coef``."""
    estimate, quality, errors = responses._estimate, responses.quality, {}
    assert quality is not None
    for k, name in enumerate(responses):
        if quality.coef_cov is None:
            lags = estimate.span.locate(estimate.window_of(k))
            errors[name] = quality.std[:, k, lags]
        else:
            variance = np.einsum("cii->ci", quality.coef_cov[:, k])
            n_own = responses.coef[name].shape[1]
            errors[name] = np.sqrt(np.maximum(variance[:, :n_own], 0))
    return errors


def _wave_measures(
    table: pd.DataFrame, responses: Responses, waves: Mapping[str, list[str]]
) -> dict[str, FloatArray]:
    """Turn a table's row for each wave into one row for each channel, by response."""
    indexed = table.set_index(["response", "channel", "wave"])
    numbers, measures = indexed[list(WAVE_MEASURES)].astype(float), {}
    for name, evoked in responses.items():
        rows = pd.MultiIndex.from_product([[name], evoked.ch_names, waves[name]])
        values = numbers.reindex(rows).to_numpy()
        measures[name] = np.reshape(values, (len(evoked.ch_names), -1))
    return measures


def _p_values(
    responses: Responses, spans: Mapping[str, Iterable[Span]]
) -> dict[str, FloatArray]:
    """Return each response's p-values, as ``(n_channels, n_spans)``."""
    quality, p_values = responses.quality, {}
    assert quality is not None
    test = cache(quality.p_value)  # which tests every response at once
    for k, name in enumerate(responses):
        columns = [test(tmin, tmax)[:, k] for _, tmin, tmax in spans[name]]
        p_values[name] = np.reshape(columns, (len(columns), len(quality.response))).T
    return p_values

"""One recording's responses as a row that lines up with other recordings'.

`AEPFeatures` and ``skaep batch`` both make their tables here.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from ..adapters.eeg.channels import same_rate
from ..core.exceptions import RecordingWarning
from ..core.types import FloatArray
from ..core.window import Window
from ..core.wording import distinct_labels, quoted, setting, worded
from ..estimators.bases import Basis
from .extra_columns import Extras, Labels, Values
from .responses import Responses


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

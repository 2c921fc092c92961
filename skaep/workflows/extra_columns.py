"""Standard errors, wave measures and p-values as columns of a feature table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..core.types import FloatArray
from ..core.window import Window
from ..core.wording import setting
from ..estimators.latency_bands import P_VALUE, STD_SUFFIX, WAVE_MEASURES
from ..stats.detection import Span, default_spans, given_spans, spans_within
from ..stats.waves.tables import patterns_in
from ..stats.waves.windows import Waves, patterns_of
from .responses import Responses

PValues: TypeAlias = bool | Mapping[str, Sequence[float]]
# By kind of column, and then by response: the last part of each column's name, and
# the values, with a row for each channel.
Labels: TypeAlias = dict[str, dict[str, tuple[str, ...]]]
Values: TypeAlias = dict[str, dict[str, FloatArray]]

EXTRAS = ("std", "waves", "p_values")  # the keywords that ask for these columns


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
            table = responses.waves(self.waves).set_index(
                ["response", "channel", "wave"]
            )
            values["waves"] = {
                name: _wave_measures(table, responses[name], self._wave_names(window))
                for name, window in windows.items()
            }
        if self.p_values:
            values["p_values"] = {
                name: _p_values(responses, name, self._tests(window).values())
                for name, window in windows.items()
            }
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


def _wave_measures(table: pd.DataFrame, evoked: Any, waves: list[str]) -> FloatArray:
    """Turn a table's row for each wave into one row for each channel."""
    rows = pd.MultiIndex.from_product([[evoked.comment], evoked.ch_names, waves])
    measures = table[list(WAVE_MEASURES)].astype(float).reindex(rows).to_numpy()
    return np.reshape(measures, (len(evoked.ch_names), -1))


def _p_values(responses: Responses, name: str, spans: Iterable[Span]) -> FloatArray:
    """Return one response's p-values, as ``(n_channels, n_spans)``."""
    quality, k = responses.quality, list(responses).index(name)
    assert quality is not None
    columns = [quality.p_value(tmin, tmax)[:, k] for _, tmin, tmax in spans]
    return np.reshape(columns, (len(columns), len(quality.response))).T

"""Standard errors, wave measures and p-values as columns of a feature table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..core.types import FloatArray
from ..core.window import Window
from ..core.wording import quoted, setting
from ..estimators.latency_bands import P_VALUE, STD_SUFFIX, WAVE_MEASURES
from ..stats.waves.tables import patterns_in
from ..stats.waves.windows import Waves, patterns_of
from .responses import Responses

PValues: TypeAlias = bool | Mapping[str, Sequence[float]]
# By kind of column, and then by response: the last part of each column's name, and
# the values, with a row for each channel.
Labels: TypeAlias = dict[str, dict[str, tuple[str, ...]]]
Values: TypeAlias = dict[str, dict[str, FloatArray]]

_WHOLE = "Whole response"  # as `Responses.detection` calls that window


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

    @classmethod
    def split(cls, options: dict[str, Any]) -> tuple[Extras, dict[str, Any]]:
        """Part these options from those of the analysis."""
        others = dict(options)
        own = [key for key in ("std", "waves", "p_values") if key in others]
        return cls(**{key: others.pop(key) for key in own}), others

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
                name: tuple(self._tests(window).values())
                for name, window in windows.items()
            }
        return labels

    def values(self, responses: Responses, windows: Mapping[str, Window]) -> Values:
        """Measure the columns that `labels` names, in assessed responses."""
        values: Values = {}
        if self.std:
            values["std"] = _coefficient_errors(responses)
        if self.waves:
            waves = {name: self._wave_names(window) for name, window in windows.items()}
            table = responses.waves(self.waves)
            values["waves"] = _spread(responses, table, "wave", waves, WAVE_MEASURES)
        if self.p_values:
            tests = {name: [*self._tests(window)] for name, window in windows.items()}
            given = self.p_values if isinstance(self.p_values, Mapping) else None
            table = responses.detection(given, waves=self.waves or "all")
            values["p_values"] = _spread(responses, table, "window", tests, ["p_value"])
        return values

    def _wave_names(self, window: Window) -> list[str]:
        patterns = patterns_in(self.waves, window.times) if self.waves else []
        return [wave.name for pattern in patterns for wave in pattern.waves]

    def _tests(self, window: Window) -> dict[str, str]:
        """Return the label of each window that is tested, by its title."""
        times = window.times
        if isinstance(self.p_values, Mapping):
            return {
                title: f"{title}_{P_VALUE}"
                for title, (start, stop) in self.p_values.items()
                if start <= times[-1] and stop >= times[0]
            }
        patterns = patterns_in(self.waves, times) if self.waves else []
        return {_WHOLE: P_VALUE} | {
            each.title: f"{each.title.lower().replace(' ', '_')}_{P_VALUE}"
            for each in patterns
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
            tested = {title for each in windows.values() for title in self._tests(each)}
            if outside := [title for title in self.p_values if title not in tested]:
                raise ValueError(
                    f"The window {quoted(outside)} of p_values lies outside the "
                    f"responses, which run {where}. Windows are in seconds."
                )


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


def _spread(
    responses: Responses,
    table: pd.DataFrame,
    key: str,
    wanted: Mapping[str, Sequence[str]],
    measures: Sequence[str],
) -> dict[str, FloatArray]:
    """Turn a table's rows for each wave or window into one row for each channel."""
    table = table.set_index(["channel", "response", key])[list(measures)].astype(float)
    spread = {}
    for name, items in wanted.items():
        channels = responses[name].ch_names
        rows = table.reindex(pd.MultiIndex.from_product([channels, [name], items]))
        spread[name] = rows.to_numpy().reshape(len(channels), -1)
    return spread

"""The columns after the coefficients: standard errors, waves, p-values and tones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...adapters.preparation import Preparation
from ...core.basis.tones import (
    FEWEST_CYCLES,
    Tones,
    check_cycles,
    steady_span,
    tone_label,
)
from ...core.types import FloatArray
from ...core.window import Window
from ...core.wording import setting
from ...estimators.latency_bands import P_VALUE, STD_SUFFIX, WAVE_MEASURES
from ...io.stored import Estimate
from ...stats.detection import Span, default_spans, given_spans, spans_within
from ...stats.waves.finding import patterns_in
from ...stats.waves.presets import Waves, patterns_of
from ..responses import Responses

PValues: TypeAlias = bool | Mapping[str, Sequence[float]]
# By kind of column, and then by response: the last part of each column's name.
Labels: TypeAlias = dict[str, dict[str, tuple[str, ...]]]

EXTRAS = ("std", "waves", "p_values")  # the keywords that ask for these columns


@dataclass(frozen=True)
class Extras:
    """The columns that are wanted after the coefficients; see `AEPFeatures`."""

    std: bool = False
    waves: Waves | None = None
    p_values: PValues = False
    tones: Tones = ()
    spectrum_window: Sequence[float] | None = None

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

    def with_tones_of(self, asked: Preparation) -> Extras:
        """Also measure the sustained responses of an analysis."""
        return replace(self, tones=asked.tones, spectrum_window=asked.spectrum_window)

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
                    for wave in self.wave_names(window)
                    for measure in WAVE_MEASURES
                )
                for name, window in windows.items()
            }
        if self.p_values:
            labels["p_values"] = {
                name: tuple(self.tests(window)) for name, window in windows.items()
            }
        if self.tones:
            labels["spectrum"] = {
                name: tuple(
                    f"{tone_label(tone)}_{measure}"
                    for tone in self.tones
                    for measure in self.tone_measures
                    if self.tone_span(window)
                )
                for name, window in windows.items()
            }
        return labels

    @property
    def tone_measures(self) -> list[str]:
        """The columns of `Responses.spectrum` that each tone gets."""
        errors = ["amplitude_std"] * bool(self.std) + [P_VALUE] * bool(self.p_values)
        return ["amplitude", "phase", *errors]

    def tone_span(self, window: Window) -> tuple[float, float] | None:
        """Return where in a window the tones are measured, if it can show them."""
        start, end = steady_span(window, self.spectrum_window)
        return (
            (start, end) if (end - start) * min(self.tones) >= FEWEST_CYCLES else None
        )

    def wave_names(self, window: Window) -> list[str]:
        """Return the waves that a window can show."""
        patterns = patterns_in(self.waves, window.times) if self.waves else []
        return [wave.name for pattern in patterns for wave in pattern.waves]

    def tests(self, window: Window) -> dict[str, Span]:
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
        if self.waves and not any(map(self.wave_names, windows.values())):
            raise ValueError(
                f"A response {where} at {span.sfreq:g} Hz is too short or too coarsely "
                f"sampled for {setting('waves', self.waves)}. Choose other waves, or "
                "a window that holds these."
            )
        if self.tones:
            start, end = steady_span(span, self.spectrum_window)
            check_cycles(self.tones, end - start)
        if isinstance(self.p_values, Mapping):
            given_spans(self.p_values, {name: w.times for name, w in windows.items()})


def _are_windows(given: Any) -> bool:
    try:
        return bool(given) and all(float(a) < float(b) for a, b in given.values())
    except (AttributeError, TypeError, ValueError):
        return False


class Measures:
    """The waves, p-values and tones of some responses, measured at their own rate."""

    def __init__(self, responses: Responses, extras: Extras) -> None:
        self.estimate, self.extras = responses._estimate, extras
        if extras.need_errors and responses.quality is None:
            raise ValueError(
                "std, waves and p_values need errors, and these averages have none. "
                "Give the recording, its Epochs, or Responses that were assessed."
            )
        self._spectrum = cache(responses.spectrum)  # of every response at once
        if extras.waves:
            table = responses.waves(extras.waves)
            indexed = table.set_index(["response", "channel", "wave"])
            self._waves = indexed[list(WAVE_MEASURES)].astype(float)
        if responses.quality:  # which tests every response at once
            self._test = cache(responses.quality.p_value)

    def of(self, k: int, window: Window) -> dict[str, FloatArray]:
        """Return what `Extras.labels` names in a window, with a row a channel."""
        estimate, channels, values = self.estimate, self.estimate.info.ch_names, {}
        if self.extras.waves:
            names = [estimate.names[k]], channels, self.extras.wave_names(window)
            waves = self._waves.reindex(pd.MultiIndex.from_product(names))
            waves[["amplitude", "peak_to_trough"]] *= rate_gain(estimate, k, window)
            values["waves"] = waves.to_numpy().reshape(len(channels), -1)
        if self.extras.p_values:
            ends = estimate.window_of(k).times[[0, -1]]
            spans = [
                np.clip(span[1:], *ends) for span in self.extras.tests(window).values()
            ]
            columns = [self._test(*span)[:, k] for span in spans]
            values["p_values"] = np.reshape(columns, (len(columns), len(channels))).T
        if self.extras.tones:
            values["spectrum"] = self._tones_of(k, window)
        return values

    def _tones_of(self, k: int, window: Window) -> FloatArray:
        estimate, extras = self.estimate, self.extras
        if not (span := extras.tone_span(window)):
            return np.zeros((len(estimate.coef), 0))
        table = self._spectrum(*span, extras.tones).copy()
        table[["amplitude", "amplitude_std"]] *= rate_gain(estimate, k, window)
        own = table.loc[table["response"] == estimate.names[k], extras.tone_measures]
        by_tone = own.to_numpy().reshape(len(extras.tones), len(estimate.coef), -1)
        return np.hstack([*by_tone])


def rate_gain(estimate: Estimate, k: int, window: Window) -> float:
    """Return the factor by which a response's size changes at a window's rate.

    A continuous sound evokes its response at every sample, so more samples share it.
    """
    is_continuous = estimate.names[k] in estimate.settings.get("regressors", ())
    return float(estimate.info["sfreq"] / window.sfreq) if is_continuous else 1.0

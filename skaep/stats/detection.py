"""Whether each response is present, on each channel and in each window."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from ..core.checks import check_choice, check_number
from ..core.types import FloatArray
from ..core.wording import quoted
from .waves.finding import patterns_in
from .waves.presets import Waves

if TYPE_CHECKING:
    from .quality import Quality

Windows: TypeAlias = (
    Sequence[float] | Sequence[Sequence[float]] | Mapping[str, Sequence[float]]
)
Span: TypeAlias = tuple[str, float, float]  # a window's name, tmin and tmax

SIGNIFICANCE = 0.05
_CORRECTIONS = ("holm", "bonferroni", "fdr")


def detection_table(
    evokeds: Mapping[str, Any],
    quality: Quality,
    windows: Windows | None = None,
    *,
    waves: Waves = "all",
    correction: str | None = None,
    significance: float = SIGNIFICANCE,
) -> pd.DataFrame:
    """Return the table of `Responses.detection`.

    ``evokeds`` give the names and each response's own times, in ``quality``'s order.
    """
    if correction is not None:
        check_choice("correction", correction, _CORRECTIONS)
    check_number("significance", significance, above=0, at_most=1)
    times = {name: evoked.times for name, evoked in evokeds.items()}
    given = None if windows is None else given_spans(windows, times)
    # Quality tests every response at once, so responses share a window's statistics.
    measured: dict[tuple[float, float], dict[str, FloatArray]] = {}
    tables = []
    for index, (name, evoked) in enumerate(evokeds.items()):
        spans = given or default_spans(waves, evoked.times)
        for title, tmin, tmax in spans_within(spans, evoked.times):
            if (tmin, tmax) not in measured:
                measured[tmin, tmax] = _statistics(quality, tmin, tmax)
            rows = {"channel": evoked.ch_names, "response": name, "window": title}
            values = {key: x[:, index] for key, x in measured[tmin, tmax].items()}
            tables.append(pd.DataFrame({**rows, "tmin": tmin, "tmax": tmax, **values}))
    return with_verdicts(pd.concat(tables, ignore_index=True), correction, significance)


def with_verdicts(
    table: pd.DataFrame, correction: str | None, significance: float = SIGNIFICANCE
) -> pd.DataFrame:
    """Set ``p_value`` and ``detected``, correcting within each response's tests."""
    p_values = table.groupby("response")["p_uncorrected"].transform(
        lambda family: corrected(family.to_numpy(), correction)
    )
    # Last, because pandas prints only the first and last columns of a wide table.
    return table.assign(p_value=p_values, detected=p_values < significance)


def corrected(p_values: FloatArray, correction: str | None) -> FloatArray:
    """Correct a family of p-values for their number. NaN is no test, and stays NaN."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    rising, n_tests = p_values[order], len(order)
    if correction == "holm":
        rising = np.maximum.accumulate(rising * np.arange(n_tests, 0, -1))
    elif correction == "bonferroni":
        rising = rising * n_tests
    elif correction == "fdr":
        rising = false_discovery_control(rising)
    result = np.full(len(p_values), np.nan)
    result[order] = np.minimum(rising, 1)
    return result


def _statistics(quality: Quality, tmin: float, tmax: float) -> dict[str, FloatArray]:
    return {
        "residual_noise": quality.residual_noise(tmin, tmax),
        "fmp": quality.fmp(tmin, tmax),
        "p_uncorrected": quality.p_value(tmin, tmax),
        "snr": quality.snr(tmin, tmax),
    }


def default_spans(waves: Waves | None, times: FloatArray) -> list[Span]:
    """Return the response after the stimulus, then the parts of it where waves lie."""
    # Before the first wave of the brainstem there is only the stimulus artefact,
    # which a deaf ear has too.
    earliest = min((part.span[0] for part in patterns_in("abr", times)), default=0)
    start = max(times[0], earliest) if times[-1] > 0 else times[0]
    patterns = [] if waves is None else patterns_in(waves, times)
    parts = [(part.title, *part.span) for part in patterns]
    return [("Whole response", start, times[-1]), *parts]


def spans_within(spans: Sequence[Span], times: FloatArray) -> list[Span]:
    """Cut windows to a response's own times, and drop those that lie outside."""
    return [
        (title, float(max(tmin, times[0])), float(min(tmax, times[-1])))
        for title, tmin, tmax in spans
        if tmin <= times[-1] and tmax >= times[0]
    ]


def given_spans(windows: Any, times: Mapping[str, FloatArray]) -> list[Span]:
    """Return a caller's windows with their names, or say what is wrong with them."""
    listed = list(windows.values()) if isinstance(windows, Mapping) else windows
    try:
        edges = np.atleast_2d(np.asarray(listed, float))
    except (TypeError, ValueError):
        edges = np.empty((0, 0))
    if edges.shape[1:] != (2,) or not (edges[:, 0] < edges[:, 1]).all():
        raise ValueError(
            "windows must be (tmin, tmax) in seconds with tmin < tmax, a list of such "
            "pairs, or a mapping such as {'wave V': (0.005, 0.01)}; got "
            f"{reprlib.repr(windows)}. For a preset's windows, use waves=."
        )
    titles = [f"{1e3 * tmin:g} to {1e3 * tmax:g} ms" for tmin, tmax in edges]
    titles = list(windows) if isinstance(windows, Mapping) else titles
    spans = list(zip(titles, edges[:, 0], edges[:, 1], strict=True))
    first = min(own[0] for own in times.values())
    last = max(own[-1] for own in times.values())
    for span in spans:
        is_inside = any(spans_within([span], own) for own in times.values())
        # Milliseconds from 0 on would cover the whole response.
        if not is_inside or np.inf > span[2] >= max(2 * last, 1):
            raise ValueError(
                f"The window from {span[1]:g} to {span[2]:g} s does not fit "
                f"{quoted([*times])}, whose times run from {first:g} to {last:g} s. "
                "Windows are in seconds."
            )
    return spans

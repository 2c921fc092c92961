"""A weighted sum of responses, with its errors."""

from __future__ import annotations

import reprlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.checks import check_number
from ..core.exceptions import Notice, SkaepWarning
from ..core.types import TINY, FloatArray
from ..core.window import Window
from ..core.wording import quoted, setting
from ..io.stored import Estimate
from ..stats.contrasts import Weights, contrast_quality, weighted_sum
from ..stats.group import GroupQuality
from ..stats.quality import Quality


def contrast_of(
    estimate: Estimate,
    quality: Quality | None,
    weights: Mapping[str, float] | str,
    name: str | None,
) -> tuple[Estimate, Quality | None]:
    """Return the parts of the result of `Responses.contrast`."""
    named = _checked(weights, estimate)
    if name is not None and not (isinstance(name, str) and name):
        raise ValueError(f"name must be a text, such as 'MMN', got {name!r}.")
    by_place = {estimate.names.index(key): weight for key, weight in named.items()}
    windows = [estimate.window_of(k) for k in by_place]
    window, terms = shared_window(windows, quoted([*named])), estimate.terms()
    basis = estimate.basis_of(min(by_place)) if len(set(windows)) == 1 else None

    def summed(coef: FloatArray) -> FloatArray:
        if basis is not None:
            return weighted_sum(coef[..., : basis.n_components_], by_place)
        lags = terms.window.locate(window)
        return weighted_sum(terms.expand(coef)[..., lags], by_place)

    result = replace(
        estimate,
        coef=summed(estimate.coef),
        basis=basis,
        first_lag=window.first_lag,
        summary=_summary(estimate, by_place, name or _formula(named)),
        settings={**estimate.settings, "contrast": named},
        windows=None,
    )
    if quality is None:
        return result, None
    if isinstance(quality, GroupQuality):
        people = np.array([summed(person) for person in quality.people])
        return result, GroupQuality(people, result.terms(), quality.sizes)
    errors = contrast_quality(quality, terms, by_place, result.terms())
    if errors is None:
        warning = SkaepWarning(
            "The contrast has no errors, because the covariance between the responses "
            "was not kept: it was too large, or an earlier skaep assessed them.",
            f"Deconvolve again, with fewer channels in {setting('picks')}.",
            responses=named,
        )
        warnings.warn(warning, stacklevel=3)
        result = replace(result, warnings=[*result.warnings, Notice.of(warning)])
    return result, errors


def shared_window(windows: Sequence[Window], whose: str) -> Window:
    """Return the latencies that all the windows hold."""
    first = max(window.first_lag for window in windows)
    stop = min(window.first_lag + window.n_lags for window in windows)
    if stop - first < min(2, *(window.n_lags for window in windows)):
        spans = dict.fromkeys(f"{w.times[0]:g} to {w.times[-1]:g} s" for w in windows)
        raise ValueError(
            f"The windows of {whose} have no times in common: {', '.join(spans)}. Fit "
            "them with the same tmin and tmax."
        )
    return replace(windows[0], first_lag=first, n_lags=stop - first)


def is_empty(estimate: Estimate, response: int) -> bool:
    """Tell whether a response is all zeros because none of its events was usable."""
    unused = estimate.summary["used"].iloc[response] == 0
    return bool(unused and not estimate.coef[:, response].any())


def _checked(
    weights: Mapping[str, float] | str, estimate: Estimate
) -> dict[str, float]:
    """Return the weights that are not zero, or say what is wrong with them."""
    names = estimate.names
    if isinstance(weights, str):
        weights = read_difference(weights, names)
    if not isinstance(weights, Mapping | pd.Series):
        raise TypeError(
            f"weights must map some of {quoted(names)} to numbers, as in "
            f"{{'deviant': 1, 'standard': -1}}; got {reprlib.repr(weights)}."
        )
    kept = {}
    for name, weight in weights.items():
        if name not in names:
            raise ValueError(f"{name!r} is not among the responses, {quoted(names)}.")
        if weight := check_number(f"The weight of {name!r}", weight):
            kept[str(name)] = float(weight)
            if is_empty(estimate, names.index(name)):
                raise ValueError(
                    f"No event of {name!r} was usable, so its response is unknown. "
                    "Leave it out of the contrast."
                )
    if not kept:
        raise ValueError(f"Give at least one of {quoted(names)} a weight other than 0.")
    return kept


def read_difference(text: str, names: Sequence[str]) -> dict[str, float]:
    """Read ``deviant-standard``, where the names may hold hyphens and spaces."""
    cuts = [k for k, char in enumerate(text) if char in "-−"]
    pairs = [(text[:k].strip(), text[k + 1 :].strip()) for k in cuts]
    found = [(a, b) for a, b in pairs if a != b and a in names and b in names]
    if len(found) != 1:
        fault = "can be read in several ways" if found else "is no such difference"
        raise ValueError(
            f"A contrast is one of {quoted(names)} less another, with a hyphen between "
            f"them, and {text!r} {fault}. {setting('event_id')} gives the names."
        )
    return dict(zip(found[0], (1.0, -1.0), strict=True))


def _formula(weights: Mapping[str, float]) -> str:
    """Name a sum, as in ``deviant - standard`` or ``0.5 * left + 0.5 * right``."""
    text = ""
    for name, weight in weights.items():
        signs = (" + ", " - ") if text else ("", "-")
        factor = "" if abs(weight) == 1 else f"{abs(weight):.3g} * "
        is_sum = " + " in name or " - " in name
        text += signs[weight < 0] + factor + (f"({name})" if is_sum else name)
    return text


def _summary(estimate: Estimate, weights: Weights, name: str) -> pd.DataFrame:
    """Add up the events. ``nave`` is the count of one average that is as noisy."""
    rows = estimate.summary.iloc[[*weights]]
    totals = {
        column: values.sum() if values.dtype.kind == "i" else values.max()
        for column, values in rows.items()
    }
    naves = estimate.naves
    noise = sum(weight**2 / max(naves[k], 1) for k, weight in weights.items())
    totals["nave"] = round(np.clip(1 / max(noise, TINY), 1, 2**31 - 1))
    return pd.DataFrame(totals, pd.Index([name], name="response"))

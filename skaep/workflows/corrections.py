"""A new reference or a baseline for finished responses, with their errors."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from sklearn.base import clone

from ..core.assess.errors import Errors
from ..core.exceptions import Notice, SkaepWarning
from ..core.types import FloatArray
from ..core.window import SAME_TIME, Window
from ..core.wording import setting
from ..estimators.terms import fit_basis
from ..io.stored import Estimate
from ..stats.corrections import baselined_errors, referenced_errors
from ..stats.group import GroupQuality
from ..stats.quality import Quality

Change = Callable[[FloatArray], FloatArray]  # of (..., n_channels, n_responses, n_lags)


def with_reference(
    estimate: Estimate, quality: Quality | None, ref_channels: Any, **options: Any
) -> tuple[Estimate, Quality | None]:
    """Return the parts of the result of `Responses.set_eeg_reference`."""
    mix, info = reference_matrix(estimate.info, ref_channels, **options)

    def mixed(values: FloatArray) -> FloatArray:
        return np.einsum("mc,...cfn->...mfn", mix, values, optimize=True)

    settings = dict(estimate.settings)
    if len(ref_channels):  # MNE takes an empty list to keep the reference
        settings["reference_set"] = np.asarray(ref_channels).tolist()
    result = replace(estimate, coef=mixed(estimate.coef), info=info, settings=settings)
    if quality is None:
        return result, None
    if isinstance(quality, GroupQuality):
        people = mixed(quality.people)
        return result, GroupQuality(people, result.terms(), quality.sizes)
    if quality.errors.parts is None:
        warning = SkaepWarning(
            "The responses lose their errors with the new reference, because how their "
            "channels' noise goes together was not kept: it was too large, or an "
            "earlier skaep assessed them.",
            f"Deconvolve again, with {setting('reference', ref_channels)}.",
        )
        return _warned(result, warning), None
    return result, _changed(quality, referenced_errors(quality.errors, mix), mixed)


def reference_matrix(
    info: mne.Info, ref_channels: Any, **options: Any
) -> tuple[FloatArray, mne.Info]:
    """Return MNE's reference as a matrix, which is what it makes of the identity."""
    holder = mne.EvokedArray(np.eye(info["nchan"]), info, verbose="error")
    holder.set_eeg_reference(ref_channels, **options)
    if options.get("projection"):  # or else only MNE's own plots would apply it
        holder.apply_proj(verbose="error")
    return holder.data, holder.info


def with_baseline(
    estimate: Estimate, quality: Quality | None, baseline: Any
) -> tuple[Estimate, Quality | None]:
    """Return the parts of the result of `Responses.apply_baseline`."""
    old = estimate.terms()
    means, inside = np.zeros((2, len(old), old.window.n_lags))
    for k, (name, lags) in enumerate(zip(estimate.names, old.lags, strict=True)):
        marked = _baseline_lags(baseline, estimate.window_of(k), name)
        means[k, lags], inside[k, lags] = marked / marked.sum(), 1

    def centred(values: FloatArray) -> FloatArray:
        return values - np.vecdot(values, means)[..., None] * inside

    result = _spanning_a_constant(estimate)
    new = result.terms()
    result = replace(
        result,
        coef=new.compress(centred(estimate.response())),
        settings=estimate.settings | {"baseline": [x and float(x) for x in baseline]},
    )
    if quality is None:
        return result, None
    if isinstance(quality, GroupQuality):
        people = [new.compress(centred(old.expand(each))) for each in quality.people]
        return result, GroupQuality(np.array(people), new, quality.sizes)
    errors = baselined_errors(quality.errors, means, new)
    if (np.abs(quality.errors.ripple(quality.response)) > errors.std).any(axis=2).any():
        warning = SkaepWarning(
            "The sweeps had a large offset, which the basis drew with a ripple. That "
            "ripple stays in the responses, and exceeds their errors.",
            "Call apply_baseline on the Epochs, and average them again.",
        )
        result = _warned(result, warning)
    return result, _changed(quality, errors, centred)


def _baseline_lags(baseline: Any, window: Window, name: str) -> FloatArray:
    """Mark the lags of a baseline as MNE does: those within it, without rounding."""
    times = window.times
    try:
        start, stop = (
            float(own if end is None else end)
            for end, own in zip(baseline, times[[0, -1]], strict=True)
        )
    except (TypeError, ValueError):
        raise ValueError(
            "baseline must be a start and an end in seconds, such as (None, 0) or "
            f"(-0.1, 0); got {baseline!r}."
        ) from None
    marked = (start - SAME_TIME <= times) & (times <= stop + SAME_TIME)
    step = 1 / window.sfreq
    is_within = times[0] - step <= start and stop <= times[-1] + step
    # As in MNE, a single sample must be asked for by both ends.
    if not is_within or marked.sum() < (2 if None in baseline else 1):
        raise ValueError(
            f"The baseline {baseline!r} does not lie within {name!r}, which "
            f"runs from {times[0]:g} to {times[-1]:g} s. Analyse the data with an "
            f"earlier {setting('tmin')}, or choose other times, in seconds."
        )
    return 1.0 * marked


def _spanning_a_constant(estimate: Estimate) -> Estimate:
    """Add a constant to the bases, which would otherwise draw one with a ripple."""
    tones, bases = tuple(dict.fromkeys([*estimate.tones, 0.0])), []
    for k in range(len(estimate.names)):
        basis = estimate.basis_of(k)
        wanted = basis and clone(basis).set_params(frequencies=list(tones))
        bases.append(fit_basis(wanted, estimate.window_of(k))[0])
    each: Any = bases if isinstance(estimate.basis, list) else bases[0]
    return replace(estimate, basis=each, tones=tones)


def _changed(quality: Quality, errors: Errors, change: Change) -> Quality:
    return Quality(
        change(quality.response),
        errors,
        has_basis=quality.coef_cov is not None,
        replicates=None if quality.replicates is None else change(quality.replicates),
        warnings=quality.warnings,
    )


def _warned(estimate: Estimate, warning: SkaepWarning) -> Estimate:
    warnings.warn(warning, stacklevel=4)
    return replace(estimate, warnings=[*estimate.warnings, Notice.of(warning)])

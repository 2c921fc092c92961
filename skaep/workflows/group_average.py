"""The mean of several people's responses, and the difference between two groups."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..core.basis.resampling import resampling
from ..core.exceptions import Notice, RecordingWarning
from ..core.limits import check_size
from ..core.types import FloatArray
from ..core.window import Window, same_rate
from ..core.wording import quoted
from ..io.stored import Estimate
from ..stats.group import SMALLEST_GROUP, GroupQuality, Sizes, group_mean
from .contrast import is_empty, shared_window
from .notices import about, with_origin
from .responses import Responses

# Settings that change what a waveform means, and not only how noisy it is.
_SHAPING = (
    *("l_freq", "h_freq", "frequencies", "contrast"),
    *("reference", "reference_set", "baseline"),
)


def grand_average(
    list_of_responses: Iterable[Responses] | Mapping[Any, Responses],
) -> Responses:
    """Average responses over people, with errors from the spread between them.

    Each person counts once, however long their recording. Their own errors are not
    needed, since their noise is part of the spread. The p-values are calibrated from
    five people on, and too cautious with fewer.

    Parameters
    ----------
    list_of_responses : list of Responses, or mapping from people to them
        One for each of at least two people, with the same response names and sampling
        rate. Only the channels and the times that all of them have are kept.

    Returns
    -------
    Responses
        The means. `Responses.contrast` compares them within people, and
        `Responses.by_person` gives the array for MNE's cluster tests.

    Examples
    --------
    >>> import skaep
    >>> made = [
    ...     skaep.simulate.recording(20, 250, noise_std=3e-6, random_state=seed)
    ...     for seed in range(6)
    ... ]
    >>> people = [skaep.deconvolve(x.to_raw(), tmax=0.4, assess=False) for x in made]
    >>> group = skaep.grand_average(people)
    >>> group.quality.p_value(0.05, 0.3) < 0.05
    array([[ True]])
    >>> group.by_person("1").shape
    (6, 101, 1)
    """
    estimates = _estimates(list_of_responses)
    return _combined(estimates, [each.coef[None] for each in estimates.values()])


def compare_groups(first: Any, second: Any) -> Responses:
    """Subtract one group's mean responses from another's, as in an unpaired test.

    The groups may differ in size and in noise, and each needs three people.

    Parameters
    ----------
    first, second : Responses, or what `grand_average` takes
        Each group's grand average, or its people. No one may be in both; for the same
        people twice, use `Responses.contrast`.

    Returns
    -------
    Responses
        First less second, for each response. `Responses.detection`, `mean_amplitude`
        and `spectrum` test the difference, and `Responses.contrast` its interaction
        with a condition. `Responses.by_person` gives the first group, then the second.

    Examples
    --------
    >>> import skaep
    >>> def person(level, seed):
    ...     made = skaep.simulate.recording(20, 250, level=level, random_state=seed)
    ...     return skaep.deconvolve(made.to_raw(), tmax=0.4, assess=False)
    >>> controls = [person(80, seed) for seed in range(6)]
    >>> patients = [person(10, seed) for seed in range(6, 13)]
    >>> difference = skaep.compare_groups(patients, controls)
    >>> difference.by_person().shape, difference.mean_amplitude(0.08, 0.12).shape
    ((13, 101, 1), (1, 5))
    """
    estimates, people = {}, []
    for who, given in {"The first group": first, "The second group": second}.items():
        with about(who):
            group = given if isinstance(given, Responses) else grand_average(given)
        if not isinstance(group.quality, GroupQuality) or group.quality.sizes:
            raise ValueError(
                f"{who} holds no separate people. Give a list with one Responses for "
                "each, or their grand_average with its errors."
            )
        if (count := len(group.quality.people)) < SMALLEST_GROUP:
            raise ValueError(
                f"{who} has {count} people, and a comparison needs {SMALLEST_GROUP}."
            )
        estimates[who] = group._fitted()
        people.append(group.quality.people)
    _check_alike(estimates)
    if any(np.array_equal(a, b) for a, b in product(*people)):
        raise ValueError(
            "Someone is in both groups, so the groups are not independent. To compare "
            "conditions within people, use grand_average(people).contrast."
        )
    return _combined(estimates, people, (len(people[0]), len(people[1])))


def _combined(
    estimates: Mapping[str, Estimate], stacks: list[FloatArray], sizes: Sizes = ()
) -> Responses:
    """Bring people to the same channels and times. Each estimate has a stack."""
    first, n_people = next(iter(estimates.values())), sum(map(len, stacks))
    info, notices = _shared_channels(estimates)
    settings = _shared_settings(estimates, notices) | {"n_people": n_people}
    windows = [_shared_times(estimates, name, notices) for name in first.names]
    span = Window.spanning(windows)
    keeps_basis = all(_same_bases(each, first) for each in estimates.values())
    size = first.coef.shape[2] if keeps_basis else span.n_lags
    check_size(
        n_lags=size, n_responses=len(windows), n_channels=n_people * info["nchan"]
    )
    people = np.zeros((n_people, info["nchan"], len(windows), size))
    pairs = zip(estimates.values(), stacks, strict=True)
    everyone = [replace(each, coef=coef) for each, stack in pairs for coef in stack]
    for person, each in zip(people, everyone, strict=True):
        picks = [each.info.ch_names.index(name) for name in info.ch_names]
        for k, window in enumerate(windows):
            own = each.names.index(first.names[k])
            if keeps_basis:
                person[:, k] = each.coef[picks, own]
            else:
                person[:, k, span.locate(window)] = _on(window, each, own)[picks]
    for notice in notices:
        warnings.warn(notice, stacklevel=3)
    inherited = [
        with_origin(notice, who)
        for who, each in estimates.items()
        for notice in each.warnings
    ]
    estimate = Estimate(
        group_mean(people, sizes),
        first.basis if keeps_basis else None,
        span.first_lag,
        info,
        _summary(estimates, first.names).assign(nave=n_people),
        settings | ({"group_sizes": list(sizes)} if sizes else {}),
        [*map(Notice.of, notices), *inherited],
        first.windows if keeps_basis else None if len(set(windows)) == 1 else windows,
        span.shift,
        tuple(x for x in first.tones if all(x in each.tones for each in everyone)),
    )
    return Responses(estimate, None, GroupQuality(people, estimate.terms(), sizes))


def _estimates(given: Any) -> dict[str, Estimate]:
    """Return each person's estimate, by the name that messages give them."""
    if isinstance(given, Responses | str) or not isinstance(given, Iterable):
        raise TypeError(
            "grand_average takes a list with one Responses for each person, got one "
            f"{type(given).__name__}."
        )
    is_named, estimates = isinstance(given, Mapping), {}
    for key, item in given.items() if isinstance(given, Mapping) else enumerate(given):
        who = f"Person {key!r}" if is_named else f"Item {key} of the list"
        if not isinstance(item, Responses):
            raise TypeError(
                f"{who} is a {type(item).__name__}, and must be Responses, as from "
                "deconvolve, average_epochs or read_responses."
            )
        estimates[who] = item._fitted()
    if len(estimates) < 2:
        raise ValueError(
            f"A grand average needs at least two people, got {len(estimates)}."
        )
    _check_alike(estimates)
    return estimates


def _check_alike(estimates: Mapping[str, Estimate]) -> None:
    first = next(iter(estimates.values()))
    for who, each in estimates.items():
        if set(each.names) != set(first.names):
            raise ValueError(
                f"{who} has the responses {quoted(each.names)}, but the first has "
                f"{quoted(first.names)}. Give everyone the same names in event_id."
            )
        if not same_rate(each.info["sfreq"], first.info["sfreq"]):
            raise ValueError(
                f"{who} is sampled at {each.info['sfreq']:g} Hz, but the first at "
                f"{first.info['sfreq']:g} Hz. Resample the recordings to one rate."
            )
        if empty := [name for k, name in enumerate(each.names) if is_empty(each, k)]:
            raise ValueError(
                f"{who} has no usable event of {quoted(empty)}, and their zeros would "
                "shrink the mean. Leave that person out."
            )


def _shared_channels(
    estimates: Mapping[str, Estimate],
) -> tuple[mne.Info, list[RecordingWarning]]:
    """Return the channels that everyone has, marked bad if they are in anyone."""
    infos = [each.info for each in estimates.values()]
    seen = dict.fromkeys(name for info in infos for name in info.ch_names)
    shared = [name for name in seen if all(name in info.ch_names for info in infos)]
    if not shared:
        raise ValueError(
            f"None of the channels {quoted([*seen])} is in everyone's responses. Give "
            "them the same names, with raw.rename_channels."
        )
    info = mne.pick_info(infos[0], [infos[0].ch_names.index(name) for name in shared])
    info["bads"] = [name for name in shared if any(name in i["bads"] for i in infos)]
    info["subject_info"] = None
    remedy = "To keep them, use raw.interpolate_bads() before deconvolving."
    faults = {
        "are missing in some people, and are left out": [
            name for name in seen if name not in shared
        ],
        "are bad in some people, and are marked bad in the mean": info["bads"],
    }
    return info, [
        RecordingWarning(f"Channels {quoted(names)} {fault}.", remedy, channels=names)
        for fault, names in faults.items()
        if names
    ]


def _shared_settings(
    estimates: Mapping[str, Estimate], notices: list[RecordingWarning]
) -> dict[str, Any]:
    """Return the settings on which everyone agrees."""
    first, *others = (each.settings for each in estimates.values())
    differing = {
        key
        for other in others
        for key in (*first, *other)
        if other.get(key) != first.get(key)
    }
    if keys := [key for key in _SHAPING if key in differing]:
        cause = f"People were analysed with different {' and '.join(keys)}."
        notices.append(RecordingWarning(cause, "Analyse everyone the same way."))
    return {key: value for key, value in first.items() if key not in differing}


def _shared_times(
    estimates: Mapping[str, Estimate], name: str, notices: list[RecordingWarning]
) -> Window:
    """Return the part of a response that everyone has."""
    windows = [each.window_of(each.names.index(name)) for each in estimates.values()]
    window = shared_window(windows, f"{name!r} in different people")
    if any(each.n_lags != window.n_lags for each in windows):
        first, last = window.times[[0, -1]]
        notices.append(
            RecordingWarning(
                f"People's windows for {name!r} differ, so the mean covers only "
                f"{first:g} to {last:g} s.",
                "Give everyone the same tmin and tmax.",
                responses=[name],
            )
        )
    return window


def _on(window: Window, estimate: Estimate, response: int) -> FloatArray:
    """Return a waveform on part of its window, interpolated if its samples differ."""
    own, waveform = estimate.window_of(response), estimate.waveform_of(response)
    if own.shift == window.shift:
        return waveform[:, own.locate(window)]
    return (resampling(own, window) @ waveform.T).T


def _same_bases(estimate: Estimate, first: Estimate) -> bool:
    """Tell whether two people's coefficients mean the same, and can be averaged."""
    for k, name in enumerate(first.names):
        own = estimate.names.index(name)
        basis, other = estimate.basis_of(own), first.basis_of(k)
        if basis is None or other is None:
            return False
        if estimate.window_of(own).start != first.window_of(k).start:
            return False
        rows, others = basis.components_, other.components_
        if rows is not others and not np.array_equal(rows, others):
            return False
    return True


def _summary(estimates: Mapping[str, Estimate], names: list[str]) -> pd.DataFrame:
    """Add up everyone's events and seconds."""
    rows = pd.concat([each.summary for each in estimates.values()], join="inner")
    return rows.groupby(level=0).sum(numeric_only=True).loc[names]

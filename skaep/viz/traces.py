"""Evoked objects and their errors, gathered into arrays for drawing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import mne
import numpy as np
from scipy.interpolate import make_interp_spline

from ..adapters.eeg.channels import unit_kinds
from ..adapters.events.continuous import without_band
from ..core.types import FloatArray
from ..core.window import SAME_TIME
from ..stats.waves.presets import PRESETS
from .style import label, unit_of

if TYPE_CHECKING:
    from ..stats.quality import Quality

Evokeds: TypeAlias = Mapping[str, mne.Evoked] | Sequence[mne.Evoked] | mne.Evoked


@dataclass(frozen=True)
class Trace:
    """One channel of one response, in the unit that is plotted.

    ``margin`` is the half-width of the 95 % band. Values are NaN outside the
    response's own window.
    """

    times: FloatArray
    values: FloatArray
    margin: FloatArray | None
    replicates: FloatArray | None
    wave_std: FloatArray | None = None

    def crop(self, shown: slice) -> Trace:
        """Keep some of the samples."""
        arrays = vars(self).items()
        return replace(self, **{k: x[..., shown] for k, x in arrays if x is not None})

    def without_padding(self) -> Trace:
        """Keep the response's own window."""
        known = np.flatnonzero(~np.isnan(self.values))
        return self.crop(slice(known[0], known[-1] + 1)) if len(known) else self


@dataclass(frozen=True)
class Traces:
    """Every channel of some responses; ``picked`` lists the channels to show.

    ``responses`` and ``lags`` say where they lie in ``quality``. ``windows`` holds each
    one's own part of ``times``, and ``continuous`` names those to a continuous sound.
    """

    names: list[str]
    channels: list[str]
    picked: list[int]
    times: FloatArray
    data: FloatArray  # (n_channels, n_responses, n_lags), NaN outside own windows
    margin: FloatArray | None  # shaped like data
    quality: Quality | None
    scale: float
    unit: str
    responses: list[int]
    lags: slice
    windows: list[tuple[int, int]]
    continuous: list[str]
    is_difference: bool

    def trace(self, channel: int, response: int) -> Trace:
        """Return one waveform with its errors."""
        values = self.scale * self.data[channel, response]
        if self.quality is None or self.margin is None:
            return Trace(self.times, values, None, None)
        place = channel, self.responses[response], self.lags
        scale = np.where(np.isnan(values), np.nan, self.scale)
        halves = self.quality.replicates
        return Trace(
            self.times,
            values,
            scale * self.margin[channel, response],
            None if halves is None else scale * halves[:, *place],
            scale * self.quality.wave_std[place],
        )

    def only(self, which: list[int]) -> Traces:
        """Return some responses that have the same window, on that window."""
        start, stop = self.windows[which[0]]
        names, part = [self.names[k] for k in which], np.s_[:, which, start:stop]
        is_continuous = set(names) <= set(self.continuous)
        return replace(
            self,
            names=names,
            times=self.times[start:stop],
            data=self.data[part],
            margin=None if self.margin is None else self.margin[part],
            unit=self.unit + " per unit" * is_continuous,
            responses=[self.responses[k] for k in which],
            lags=slice(self.lags.start + start, self.lags.start + stop),
            windows=[(0, stop - start)] * len(which),
            continuous=[],
        )

    def on_one_axes(self) -> Traces:
        """Return all the responses for one set of axes, with the unit that it needs."""
        if len(self.kinds()) == 1:
            return self.only(self.kinds()[0])
        if not self.continuous:
            return self
        return replace(self, unit=f"{self.unit}; per unit for a sound")

    def kinds(self) -> list[list[int]]:
        """Group the responses that can share axes, having one window and one unit."""
        groups: dict[object, list[int]] = {}
        for k, (name, window) in enumerate(zip(self.names, self.windows, strict=True)):
            # Each sound has a unit of its own, which its bands share.
            sound = without_band(name) if name in self.continuous else None
            groups.setdefault((sound, window), []).append(k)
        return list(groups.values())

    def clearest(self) -> int:
        """Return the picked channel of best SNR, or else of largest responses."""
        clarity = np.zeros(len(self.picked))
        for which in self.kinds():  # apart, since their units may differ
            part = np.ix_(self.picked, which, range(*self.windows[which[0]]))
            power = np.var(self.data[part], axis=2).sum(axis=1)
            noise = np.full(len(power), np.nan_to_num(power).max())
            if self.margin is not None:
                noise = np.mean(self.margin[part] ** 2, axis=2)
                noise = np.sum(noise, axis=1, where=np.isfinite(noise))
            ratio = np.divide(power, noise, out=np.zeros_like(power), where=noise > 0)
            clarity += np.nan_to_num(ratio)
        return self.picked[np.argmax(clarity)]

    def heading(self, channel: int) -> str:
        """Name the channel that ``clearest`` chose, and say that it was a choice."""
        name = label(self.channels[channel])
        if len(self.picked) == 1:
            return name
        best = "largest" if self.quality is None else "clearest"
        return f"{name}, the {best} of {len(self.picked)} channels"


def gather(evokeds: Evokeds, quality: Quality | None, picks: Any) -> Traces:
    """Check that responses and errors belong together, and choose the channels."""
    names, members = _named(evokeds)
    first = members[0]
    for name, evoked in zip(names, members, strict=True):
        if evoked.ch_names != first.ch_names:
            raise ValueError(
                f"{name!r} has other channels than {names[0]!r}. Pick the same ones, "
                "in the same order, or plot them apart."
            )
    # A list may hold unrelated averages, of which the times that all share are shown.
    is_one_fit = quality is not None or isinstance(evokeds, Mapping)
    if is_one_fit and all(
        each.info["sfreq"] == first.info["sfreq"] for each in members
    ):
        times, data, windows = _on_their_span(members)
    else:
        times, data = _on_one_axis(members)
        windows = [(0, len(times))] * len(members)
    if quality is not None and (
        quality.std.shape != data.shape or not _same(quality.times, times)
    ):
        raise ValueError(
            f"quality is for (channels, responses, lags) = {quality.std.shape} from "
            f"{quality.times[0]:g} s, but evokeds have {data.shape} from {times[0]:g} "
            "s. Pass them as they were fitted, and choose channels with picks."
        )
    picked, kind = _pick(first, picks)
    settings = getattr(evokeds, "settings", {})  # which Responses have
    sounds, weights = settings.get("regressors", []), settings.get("contrast", {})
    is_of_sounds = bool(weights) and set(weights) <= set(sounds)
    return Traces(
        names=names,
        channels=first.ch_names,
        picked=picked,
        times=times,
        data=data,
        margin=None if quality is None else quality.margin(),
        quality=quality,
        scale=unit_of(kind)[0],
        unit=unit_of(kind)[1],
        responses=list(range(len(names))),
        lags=slice(0, len(times)),
        windows=windows,
        continuous=[name for name in names if name in sounds or is_of_sounds],
        is_difference="group_sizes" in settings or min(weights.values(), default=0) < 0,
    )


def _named(evokeds: Evokeds) -> tuple[list[str], list[mne.Evoked]]:
    """Return the names, which are a list's comments, and the responses."""
    if isinstance(evokeds, Mapping):
        members = list(evokeds.values())
    else:
        members = list(evokeds) if isinstance(evokeds, list | tuple) else [evokeds]
    if not members:
        raise ValueError("evokeds is empty, so there is nothing to plot.")
    for member in members:
        if not isinstance(member, mne.Evoked):
            raise TypeError(
                f"evokeds must hold mne.Evoked objects, got {type(member).__name__}. "
                "For arrays, use plot_comparison."
            )
    if isinstance(evokeds, Mapping):
        return [str(name) for name in evokeds], members
    return [member.comment or "" for member in members], members


def _on_their_span(
    evokeds: list[mne.Evoked],
) -> tuple[FloatArray, FloatArray, list[tuple[int, int]]]:
    """Return the times that span all the responses, the data, and each one's part."""
    sfreq, tmin = evokeds[0].info["sfreq"], min(evoked.tmin for evoked in evokeds)
    starts = [round((evoked.tmin - tmin) * sfreq) for evoked in evokeds]
    windows = [(k, k + len(x.times)) for k, x in zip(starts, evokeds, strict=True)]
    n_lags = max(stop for _, stop in windows)
    times = tmin + np.arange(n_lags) / sfreq
    data = np.full((len(evokeds[0].data), len(evokeds), n_lags), np.nan)
    for k, (evoked, (start, stop)) in enumerate(zip(evokeds, windows, strict=True)):
        times[start:stop], data[:, k, start:stop] = evoked.times, evoked.data
    return times, data, windows


def _on_one_axis(evokeds: list[mne.Evoked]) -> tuple[FloatArray, FloatArray]:
    """Return the finest times within the span that all share, and the data there."""
    times = max(evokeds, key=lambda evoked: evoked.info["sfreq"]).times
    if all(_same(evoked.times, times) for evoked in evokeds):
        return times, np.stack([evoked.data for evoked in evokeds], axis=1)
    for evoked in evokeds:
        times = times[(evoked.tmin <= times) & (times <= evoked.tmax)]
    if len(times) < 2:
        raise ValueError("The responses have no times in common. Plot them apart.")
    curves = [make_interp_spline(e.times, e.data, k=1, axis=1) for e in evokeds]
    return times, np.stack([curve(times) for curve in curves], axis=1)


def _same(times: FloatArray, others: FloatArray) -> bool:
    return times.shape == others.shape and np.allclose(times, others, atol=SAME_TIME)


def good_by_kind(info: mne.Info) -> dict[str, list[int]]:
    """Return the positions of the good channels for each unit, with volts first."""
    kinds = unit_kinds(info)
    good = [i for i, name in enumerate(info.ch_names) if name not in info["bads"]]
    groups: dict[str, list[int]] = {}
    for i in sorted(good or range(len(kinds)), key=lambda i: kinds[i] != "eeg"):
        groups.setdefault(kinds[i], []).append(i)
    return groups


def _pick(evoked: mne.Evoked, picks: Any) -> tuple[list[int], str]:
    """Return the channels' positions, and the MNE type whose unit they share."""
    if picks is None:
        kind, picked = next(iter(good_by_kind(evoked.info).items()))
        return picked, kind
    kinds = unit_kinds(evoked.info)
    picked = [
        evoked.ch_names.index(name) for name in evoked.copy().pick(picks).ch_names
    ]
    if len(found := sorted({kinds[i] for i in picked})) > 1:
        raise ValueError(f"picks mixes the units of {found}. Plot each type apart.")
    return picked, found[0]


class Part(NamedTuple):
    """A part's name, its preset for ``find_waves``, and its times in seconds."""

    title: str
    waves: str
    start: float
    stop: float


def parts_in(times: FloatArray) -> list[Part]:
    """Return the parts that some times resolve and mostly cover, cut to those times."""
    sfreq = (len(times) - 1) / np.ptp(times) if len(times) > 1 else 0
    parts = []
    for pattern in PRESETS["pathway"]:
        start, stop = pattern.span
        is_covered = times[0] <= 1.5 * start and times[-1] >= 0.5 * stop
        if is_covered and sfreq >= pattern.lowest_sfreq:
            preset = next(name for name in PRESETS if PRESETS[name] == (pattern,))
            start, stop = max(start, times[0]), min(stop, times[-1])
            parts.append(Part(pattern.title, preset, start, stop))
    return parts

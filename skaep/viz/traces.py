"""Evoked objects and their errors, gathered into arrays for drawing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np
from mne.defaults import DEFAULTS
from scipy.interpolate import make_interp_spline

from ..core.types import FloatArray
from .style import label

if TYPE_CHECKING:
    from ..stats.quality import Quality

Evokeds: TypeAlias = Mapping[str, mne.Evoked] | Sequence[mne.Evoked] | mne.Evoked


@dataclass(frozen=True)
class Trace:
    """One channel of one response, in the unit that is plotted."""

    times: FloatArray
    values: FloatArray
    std: FloatArray | None
    replicates: FloatArray | None
    wave_std: FloatArray | None = None

    def crop(self, shown: slice) -> Trace:
        """Keep some of the samples."""
        return Trace(
            self.times[shown],
            self.values[shown],
            None if self.std is None else self.std[shown],
            None if self.replicates is None else self.replicates[:, shown],
            None if self.wave_std is None else self.wave_std[shown],
        )


@dataclass(frozen=True)
class Traces:
    """Every channel of every response; ``picked`` lists the channels to show."""

    names: list[str]
    channels: list[str]
    picked: list[int]
    times: FloatArray
    data: FloatArray  # (n_channels, n_responses, n_lags)
    quality: Quality | None
    scale: float
    unit: str

    def trace(self, channel: int, response: int) -> Trace:
        """Return one waveform with its errors."""
        values = self.scale * self.data[channel, response]
        trace = Trace(self.times, values, None, None)
        if self.quality is None:
            return trace
        halves = self.quality.replicates
        return replace(
            trace,
            std=self.scale * self.quality.std[channel, response],
            wave_std=self.scale * self.quality.wave_std[channel, response],
            replicates=None
            if halves is None
            else self.scale * halves[:, channel, response],
        )

    def clearest(self) -> int:
        """Return the picked channel of best SNR, or else of largest responses."""
        power = np.var(self.data[self.picked], axis=2).sum(axis=1)
        if self.quality is not None:
            noise = np.mean(self.quality.std[self.picked] ** 2, axis=2)
            noise = np.sum(noise, axis=1, where=np.isfinite(noise))
            power = np.divide(power, noise, out=np.zeros_like(power), where=noise > 0)
        return self.picked[np.argmax(np.nan_to_num(power))]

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
    times, data = _on_one_axis(members)
    if quality is not None and (
        quality.std.shape != data.shape or not _same(quality.times, times)
    ):
        raise ValueError(
            f"quality is for (channels, responses, lags) = {quality.std.shape} from "
            f"{quality.times[0]:g} s, but evokeds have {data.shape} from {times[0]:g} "
            "s. Pass them as they were fitted, and choose channels with picks."
        )
    picked, kind = _pick(first, picks)
    return Traces(
        names=names,
        channels=first.ch_names,
        picked=picked,
        times=times,
        data=data,
        quality=quality,
        scale=DEFAULTS["scalings"].get(kind, 1.0),
        unit=DEFAULTS["units"].get(kind, "AU"),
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
    return times.shape == others.shape and np.allclose(times, others, atol=1e-7)


def _pick(evoked: mne.Evoked, picks: Any) -> tuple[list[int], str]:
    """Return the channels' positions, and the MNE type whose unit they share."""
    volts = mne.io.constants.FIFF.FIFF_UNIT_V
    kinds = [
        "eeg" if channel["unit"] == volts else kind
        for channel, kind in zip(
            evoked.info["chs"], evoked.get_channel_types(), strict=True
        )
    ]
    if picks is None:
        everything = range(len(kinds))
        good = [i for i in everything if evoked.ch_names[i] not in evoked.info["bads"]]
        picked = good or list(everything)
        kind = "eeg" if any(kinds[i] == "eeg" for i in picked) else kinds[picked[0]]
        return [i for i in picked if kinds[i] == kind], kind
    picked = [
        evoked.ch_names.index(name) for name in evoked.copy().pick(picks).ch_names
    ]
    if len(found := sorted({kinds[i] for i in picked})) > 1:
        raise ValueError(f"picks mixes the units of {found}. Plot each type apart.")
    return picked, found[0]

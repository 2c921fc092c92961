"""Evoked objects and their errors, gathered into arrays for drawing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.defaults import DEFAULTS

from ..core.types import FloatArray
from .style import label

if TYPE_CHECKING:
    from ..stats.quality import Quality


@dataclass(frozen=True)
class Trace:
    """One channel of one response, in the unit that is plotted."""

    times: FloatArray
    values: FloatArray
    std: FloatArray | None
    replicates: FloatArray | None

    def crop(self, shown: slice) -> Trace:
        """Keep some of the samples."""
        return Trace(
            self.times[shown],
            self.values[shown],
            None if self.std is None else self.std[shown],
            None if self.replicates is None else self.replicates[:, shown],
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
            replicates=None
            if halves is None
            else self.scale * halves[:, channel, response],
        )

    def clearest(self) -> int:
        """Return the picked channel with the best SNR, or else the largest responses."""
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


def gather(
    evokeds: Mapping[str, mne.Evoked], quality: Quality | None, picks: Any
) -> Traces:
    """Check that responses and errors belong together, and choose the channels."""
    if isinstance(evokeds, mne.Evoked):
        evokeds = {evokeds.comment or "": evokeds}
    if not isinstance(evokeds, Mapping) or not all(
        isinstance(evoked, mne.Evoked) for evoked in evokeds.values()
    ):
        raise TypeError(
            "evokeds must map names to mne.Evoked, as deconvolve's result does, got "
            f"{type(evokeds).__name__}. For arrays, use plot_comparison."
        )
    if not evokeds:
        raise ValueError("evokeds is empty, so there is nothing to plot.")
    first = next(iter(evokeds.values()))
    for name, evoked in evokeds.items():
        if evoked.ch_names != first.ch_names or not _same(evoked.times, first.times):
            raise ValueError(
                f"{name!r} has other channels or times than {next(iter(evokeds))!r}. "
                "Pick, resample and crop them alike, or plot them apart."
            )
    data = np.stack([evoked.data for evoked in evokeds.values()], axis=1)
    if quality is not None and (
        quality.std.shape != data.shape or not _same(quality.times, first.times)
    ):
        raise ValueError(
            f"quality is for (channels, responses, lags) = {quality.std.shape} from "
            f"{quality.times[0]:g} s, but evokeds have {data.shape} from {first.tmin:g} "
            "s. Pass them as they were fitted, and choose channels with picks."
        )
    picked, kind = _pick(first, picks)
    return Traces(
        names=[str(name) for name in evokeds],
        channels=first.ch_names,
        picked=picked,
        times=first.times,
        data=data,
        quality=quality,
        scale=DEFAULTS["scalings"].get(kind, 1.0),
        unit=DEFAULTS["units"].get(kind, "AU"),
    )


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

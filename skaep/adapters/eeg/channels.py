"""Which channels are analysed, and the projectors that act on them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from ...core.exceptions import RecordingWarning
from ...core.labels import quoted
from ...core.types import FloatArray
from ...core.wording import setting, worded


def same_rate(sfreq: float, other: float) -> bool:
    """Compare sampling rates as finely as FIF, which keeps them as float32."""
    return math.isclose(sfreq, other, rel_tol=2e-7)


def as_raws(raw: Any) -> list[mne.io.BaseRaw]:
    """Return one recording or several as a list with one sampling rate."""
    raws = list(raw) if isinstance(raw, list | tuple) else [raw]
    for item in raws or [raw]:
        if not isinstance(item, mne.io.BaseRaw):
            raise TypeError(
                f"raw must be an MNE Raw or a list of them, got {type(item).__name__}. "
                "Open a file with skaep.read_recording(path), or wrap an array in "
                "mne.io.RawArray."
            )
    rates = [item.info["sfreq"] for item in raws]
    if not all(same_rate(rate, rates[0]) for rate in rates):
        raise ValueError(
            f"The runs have different sampling rates, {rates} Hz. Resample them to "
            "one rate, or analyse them apart."
        )
    return raws


def picked_infos(raws: Sequence[mne.io.BaseRaw], picks: Any) -> list[mne.Info]:
    """Return each recording's picked channels, in the first one's order.

    A channel that is bad in any recording is marked bad in all.
    """
    names = _pick(raws[0].info, picks).ch_names
    bads = {name for raw in raws for name in raw.info["bads"]}
    infos = []
    for number, raw in enumerate(raws, start=1):
        differing = [name for name in names if name not in raw.ch_names]
        if picks is None and not differing:
            differing = [n for n in _pick(raw.info, None).ch_names if n not in names]
        if differing:
            raise ValueError(
                f"Runs 1 and {number} do not both have {quoted(differing)}. Pick "
                "channels that all runs share."
            )
        info = _pick(raw.info, [raw.ch_names.index(name) for name in names])
        info["bads"] = [name for name in names if name in bads]
        infos.append(info)
    return infos


def _pick(info: mne.Info, picks: Any) -> mne.Info:
    # A one-sample Evoked is the public way to MNE's rules for picks.
    holder = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    try:
        return holder.pick("data" if picks is None else picks, verbose="error").info
    except (ValueError, IndexError) as error:
        asked = worded(repr(picks), command=setting("picks", picks))
        problem = "No channel is EEG" if picks is None else f"Cannot pick {asked}"
        raise ValueError(
            f"{problem}. Pick by name among {quoted(info.ch_names, 40)}, or by type "
            f"among {quoted(info.get_channel_types(unique=True))}."
        ) from error


def projection(info: mne.Info) -> tuple[FloatArray | None, mne.Info]:
    """Return the matrix that ``mne.Epochs`` would apply, if any, and the info after."""
    picked = set(info.ch_names)
    spans = [(p, set(p["data"]["col_names"])) for p in info["projs"]]
    acting = [(projector, span) for projector, span in spans if span & picked]
    if not acting:
        return None, info
    holder = mne.EvokedArray(np.eye(info["nchan"]), info, verbose="error")
    for projector in holder.info["projs"]:
        projector["active"] = False  # Epochs applies the active ones again
    try:
        holder.apply_proj(verbose="error")
    except RuntimeError as error:
        if all(projector["active"] for projector, _ in acting):
            return None, info
        raise ValueError(
            f"The recording's projectors leave nothing of {quoted(info.ch_names)}. "
            "Analyse more channels, or call raw.apply_proj() or raw.del_proj() first."
        ) from error
    for projector, span in acting:
        if not span <= picked:
            warnings.warn(
                RecordingWarning(
                    f"As in mne.Epochs, the projector {projector['desc']!r} is rebuilt "
                    "from the picked channels alone, which changes it.",
                    "To keep it as it is, analyse all its channels and pick from the "
                    "result.",
                ),
                stacklevel=2,
            )
    return holder.data, holder.info


def channel_kinds(info: mne.Info) -> tuple[int, ...]:
    """Give one number to channels that may share weights: the good ones of a type."""
    kinds = [
        ("bad", name) if name in info["bads"] else kind
        for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True)
    ]
    return tuple(map(kinds.index, kinds))

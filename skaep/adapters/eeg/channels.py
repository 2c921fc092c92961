"""The channels that all runs share, their reference, and their projectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

from ...core.exceptions import warn_of_input
from ...core.types import BoolArray, FloatArray, IntArray
from ...core.window import same_rate
from ...core.wording import quoted, setting, worded

Reference: TypeAlias = str | Sequence[str] | None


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
    names = picked_info(raws[0].info, picks).ch_names
    layouts = [(raw.ch_names, raw.get_channel_types()) for raw in raws]
    bads = {name for raw in raws for name in raw.info["bads"]}
    infos = []
    for number, raw in enumerate(raws, start=1):
        differing = [name for name in names if name not in raw.ch_names]
        if picks is None and not differing and layouts[number - 1] != layouts[0]:
            differing = [
                n for n in picked_info(raw.info, None).ch_names if n not in names
            ]
        if differing:
            raise ValueError(
                f"Runs 1 and {number} do not both have {quoted(differing)}. Pick "
                "channels that all runs share."
            )
        if raw.ch_names == names:  # MNE's picking takes longer than a short fit
            info = raw.info.copy()
        else:
            info = picked_info(raw.info, [raw.ch_names.index(name) for name in names])
        info["bads"] = [name for name in names if name in bads]
        infos.append(info)
    return infos


def picked_info(info: mne.Info, picks: Any) -> mne.Info:
    """Return the channels that MNE's rules pick; by default the data channels."""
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
            "Analyse more channels"
            + worded(
                ", or call raw.apply_proj() or raw.del_proj() first.",
                command=f", with {setting('picks')}.",
            )
        ) from error
    for projector, span in acting:
        if not span <= picked:
            warn_of_input(
                f"As in mne.Epochs, the projector {projector['desc']!r} is rebuilt "
                "from the picked channels alone, which changes it.",
                "To keep it as it is, analyse all its channels and pick from the "
                "result.",
            )
    return holder.data, holder.info


def channel_kinds(info: mne.Info) -> tuple[int, ...]:
    """Label the groups that may share noise weights: the good channels of a type."""
    kinds = [
        ("bad", name) if name in info["bads"] else kind
        for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True)
    ]
    return tuple(map(kinds.index, kinds))


def unit_kinds(info: mne.Info) -> list[str]:
    """Return the MNE type that gives each channel its unit: "eeg" for any in volts."""
    volts = FIFF.FIFF_UNIT_V
    pairs = zip(info["chs"], info.get_channel_types(), strict=True)
    return ["eeg" if channel["unit"] == volts else kind for channel, kind in pairs]


@dataclass(frozen=True)
class Derivation:
    """The channels to read, and how the picked ones, which come first, are derived."""

    names: list[str]
    references: IntArray  # positions in ``names``
    referenced: BoolArray  # one for each picked channel

    def apply(self, block: FloatArray) -> FloatArray:
        """Return the picked channels of a block that has a row for each name."""
        if not self.referenced.any():
            return block
        picked = block[: len(self.referenced)]
        derived = picked - block[self.references].mean(axis=0)
        derived[~self.referenced] = picked[~self.referenced]
        return derived

    @property
    def zeroed(self) -> BoolArray:
        """Mark a picked channel that is its own reference, and so is zero."""
        own = np.isin(np.arange(len(self.referenced)), self.references)
        return own & (len(self.references) == 1)


def derive(
    raws: Sequence[mne.io.BaseRaw],
    info: mne.Info,
    reference: Reference,
    stim_channel: str | None,
) -> Derivation:
    """Plan the re-referencing of the channels in ``info``.

    As in ``raw.set_eeg_reference``, bad channels and other types are left as they are.
    """
    picked = list(info.ch_names)
    if reference is None or len(reference) == 0:
        return Derivation(picked, np.zeros(0, int), np.zeros(len(picked), bool))
    references = _reference_names(raws, reference, stim_channel)
    kinds = ["eeg", *raws[0].get_channel_types(references)]
    referenced = np.isin(info.get_channel_types(), kinds)
    referenced &= ~np.isin(picked, info["bads"])
    names = list(dict.fromkeys([*picked, *references]))
    positions = np.array([names.index(name) for name in references])
    return Derivation(names, positions, referenced)


def _reference_names(
    raws: Sequence[mne.io.BaseRaw], reference: Reference, stim_channel: str | None
) -> list[str]:
    given = [reference] if isinstance(reference, str) else list(reference or ())
    shared = [n for n in raws[0].ch_names if all(n in raw.ch_names for raw in raws)]
    bads = {name for raw in raws for name in raw.info["bads"]}
    named = setting("reference", reference)
    if [str(name).lower() for name in given] == ["average"] and given[0] not in shared:
        kinds = zip(shared, raws[0].get_channel_types(shared), strict=True)
        names = [n for n, k in kinds if k == "eeg" and n not in {*bads, stim_channel}]
        if len(names) < 2:
            raise ValueError(
                f"{named} needs two good EEG channels or more, and the recording has "
                f"{len(names)}. Leave it out, or name the reference channels."
            )
        return names
    if absent := [str(name) for name in given if name not in shared]:
        raise ValueError(
            f"{named} names {quoted(absent)}, which is not among the channels"
            f"{' of every run' * (len(raws) > 1)}. Give 'average', or names among "
            f"{quoted(shared, 40)}."
        )
    triggers = {n for n in given if raws[0].get_channel_types([n]) == ["stim"]}
    if unfit := [name for name in given if name in {*bads, *triggers, stim_channel}]:
        raise ValueError(
            f"{named} names {quoted(unfit)}, which is marked bad or holds triggers, "
            "and would spoil every channel. Choose another reference."
        )
    return list(dict.fromkeys(given))


def with_reference(info: mne.Info) -> mne.Info:
    """Return the info of re-referenced channels, without an average's projector."""
    average = FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    projs = [projector for projector in info["projs"] if projector["kind"] != average]
    return mne.Info(info, projs=projs, custom_ref_applied=FIFF.FIFFV_MNE_CUSTOM_REF_ON)

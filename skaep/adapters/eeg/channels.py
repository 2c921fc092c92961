"""The channels that all runs share, their reference, and their projectors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

from ...core.exceptions import warn_of_input
from ...core.types import FloatArray, IntArray
from ...core.window import same_rate
from ...core.wording import quoted, setting, worded

Reference: TypeAlias = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None

ELECTRODE_TYPES = ("eeg", "ecog", "seeg", "dbs")  # MNE references the first it finds
_AVERAGE = FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
_BIOSEMI_NAMES = ({"Status", "EXG1"}, {"Trig1", "A1"})  # in its files, and streamed
_MASTOIDS = (["M1", "M2"], ["TP9", "TP10"], ["EXG1", "EXG2"], ["P9", "P10"])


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
    means: FloatArray  # (n_references, n_names), each the weights of one reference
    uses: IntArray  # the row of ``means`` that is taken from each picked channel

    def apply(self, block: FloatArray) -> FloatArray:
        """Return the picked channels of a block that has a row for each name."""
        if not self.means.any():
            return block
        taken = (self.means @ block)[self.uses]
        return np.subtract(block[: len(taken)], taken, out=taken)


def derive(
    raws: Sequence[mne.io.BaseRaw], info: mne.Info, reference: Reference, stim: Any
) -> Derivation:
    """Plan what ``raw.set_eeg_reference`` would do to the channels in ``info``."""
    shared = [n for n in raws[0].ch_names if all(n in raw.ch_names for raw in raws)]
    kinds = dict(zip(shared, raws[0].get_channel_types(shared), strict=True))
    bads = {name for raw in raws for name in raw.info["bads"]}
    good = {n: k for n, k in kinds.items() if k != "stim" and n not in {*bads, stim}}
    each = _references(reference, kinds, good)
    taken = [each.get(name, ()) for name in info.ch_names]
    groups = list(dict.fromkeys(taken))
    names = list(dict.fromkeys([*info.ch_names, *(n for own in groups for n in own)]))
    means = np.array([np.isin(names, own) / max(len(own), 1) for own in groups])
    return Derivation(names, means, np.array([*map(groups.index, taken)]))


def _references(
    reference: Reference, kinds: dict[str, str], good: dict[str, str]
) -> dict[str, tuple[str, ...]]:
    """Return the channels whose mean each one loses, given their types by name."""
    given, named = reference_names(reference), setting("reference", reference)
    order = [*ELECTRODE_TYPES, *map(kinds.get, given)]  # or else the reference's type
    kind = next((kind for kind in order if kind in kinds.values()), None)
    electrodes = [name for name in good if good[name] == kind]
    if [name.lower() for name in given] == ["average"] and given[0] not in kinds:
        if len(given := electrodes) < 2:
            raise ValueError(
                f"{named} needs two good EEG channels or more, and the recording has "
                f"{len(given)}. Leave it out, or name the reference channels."
            )
    elif unfit := [name for name in given if name not in good]:
        raise ValueError(
            f"{named} names {quoted(unfit)}, which is marked bad, holds triggers or is "
            f"not in every run. Give 'average', or names among {quoted([*good], 40)}."
        )
    if isinstance(reference, Mapping):
        return {name: tuple(reference_names(own)) for name, own in reference.items()}
    return dict.fromkeys(electrodes, tuple(given))


def reference_names(reference: Reference) -> list[str]:
    """Return each word of a reference once."""
    if isinstance(reference, Mapping):
        reference = [*reference, *(n for x in reference.values() for n in np.ravel(x))]
    return [*dict.fromkeys(map(str, np.ravel([] if reference is None else reference)))]


def warn_if_unreferenced(raw: mne.io.BaseRaw, info: mne.Info) -> None:
    """Warn of BioSemi's EEG as recorded, from which no common mode is subtracted."""
    if info["custom_ref_applied"] or _AVERAGE in [p["kind"] for p in info["projs"]]:
        return
    header = b""  # other makers write BDF too, but with neither of the words below
    if (path := raw.filenames[0]) and path.suffix.lower() == ".bdf" and path.is_file():
        header = np.fromfile(path, np.uint8, 2**16).tobytes()
    is_biosemi = b"Active Electrode" in header or b"Status  " in header
    is_biosemi |= any(pair <= {*raw.ch_names} for pair in _BIOSEMI_NAMES)
    eeg = {raw.ch_names[k] for k in mne.pick_types(raw.info, eeg=True)}
    if is_biosemi and len(eeg) > 1 and eeg & {*info.ch_names}:
        pair = next((pair for pair in _MASTOIDS if {*pair} <= eeg), "average")
        warn_of_input(
            "BioSemi records without a reference, so the EEG still holds the hum and "
            "noise that all electrodes share.",
            f"Name the reference electrodes, as in {setting('reference', pair)}. If it "
            f"has one, give {worded('reference=[]', command='--reference none')}.",
        )


def with_reference(info: mne.Info) -> mne.Info:
    """Return the info of re-referenced channels, without an average's projector."""
    projs = [projector for projector in info["projs"] if projector["kind"] != _AVERAGE]
    return mne.Info(info, projs=projs, custom_ref_applied=FIFF.FIFFV_MNE_CUSTOM_REF_ON)

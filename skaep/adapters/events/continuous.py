"""Continuous regressors, such as a speech envelope: a value at every sample."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...core.data.recording import FitData
from ...core.data.stimulus import DenseStimulus, MixedStimulus, as_stimulus
from ...core.types import FloatArray
from ...core.wording import quoted
from ..eeg.mne_private import shallow_copy
from ..eeg.samples import ChannelReader, blocks
from ..eeg.signals import Signals
from .labels import unmasked

Regressors: TypeAlias = (
    Mapping[str, ArrayLike | str] | Sequence[Mapping[str, ArrayLike | str]] | None
)


def regressors_by_run(regressors: Regressors, n_runs: int) -> dict[str, list[Any]]:
    """Return each regressor as a list, of one item per run or one array for all."""
    if regressors is None:
        return {}
    tables: Any = regressors if isinstance(regressors, list | tuple) else [regressors]
    if not all(hasattr(table, "items") for table in tables):
        raise TypeError(
            "regressors must be a dict such as {'speech': values} or {'speech': "
            "'channel name'}, or a list of these with one per run; got a "
            f"{type(regressors).__name__}."
        )
    if any(set(table) != set(tables[0]) for table in tables):
        raise ValueError(
            f"Every run needs the same regressors, got {[list(t) for t in tables]}. "
            "Give zeros for a sound that a run lacks."
        )
    found: dict[str, list[Any]] = {}
    for name in tables[0] if tables else []:
        parts = [table[name] for table in tables]
        given = parts[0]
        if tables is not regressors:
            if isinstance(given, str):
                parts *= n_runs
            elif _holds_runs(given):
                parts = list(given)
        one_array = len(parts) == 1 and not isinstance(parts[0], str)
        if len(parts) != n_runs and not one_array:
            raise ValueError(
                f"Regressor {name!r} has values for {len(parts)} run(s), but there "
                f"are {n_runs}."
            )
        bands = _by_band(str(name), parts)
        if twice := [key for key in bands if key in found]:
            raise ValueError(f"Two regressors would be named {twice[0]!r}. Rename one.")
        found |= bands
    return found


def _by_band(name: str, parts: list[Any]) -> dict[str, list[Any]]:
    """Give each column of ``(n_times, n_bands)`` a name of its own, from ``name/0``."""
    shapes: list[Any] = [getattr(part, "shape", ()) for part in parts]
    counts = {shape[1] if len(shape) == 2 and shape[0] > 1 else 1 for shape in shapes}
    if counts <= {1}:
        return {name: parts}
    if len(counts) > 1 or any(n_bands > n_times for n_times, n_bands in shapes):
        listed = " and ".join(map(str, dict.fromkeys(shapes)))
        raise ValueError(
            f"Regressor {name!r} has shape {listed}, but must be (n_times, n_bands), "
            "with the same bands in every run. Transpose it if time is its last axis."
        )
    arrays = [np.asanyarray(part) for part in parts]
    return {f"{name}/{k}": [x[:, k] for x in arrays] for k in range(counts.pop())}


def without_band(name: str) -> str:
    """Return the name of a band's sound: ``speech`` for ``speech/0``."""
    return re.sub(r"/\d+$", "", name)


def _holds_runs(given: Any) -> bool:
    if not isinstance(given, list | tuple) or not given:
        return False
    return isinstance(given[0], str) or np.ndim(given[0]) > 0


def with_sound_channels(
    raws: Sequence[mne.io.BaseRaw], regressors: Mapping[str, list[Any]]
) -> list[mne.io.BaseRaw]:
    """Return recordings whose regressor channels have the type "misc".

    Many formats call every channel EEG. A sound must not be analysed, referenced or
    rejected as such, nor be searched for triggers.
    """
    retyped = list(raws)
    for name, parts in regressors.items():
        for index, channel in enumerate(parts):
            if not isinstance(channel, str):
                continue
            raw = retyped[index]
            if channel not in raw.ch_names:
                raise ValueError(
                    f"Regressor {name!r} is to be the channel {channel!r}, but the "
                    f"channels are {quoted(raw.ch_names, 40)}. For a sound file, give "
                    "the values that place_sound or sound_regressor returns."
                )
            retyped[index] = copied = shallow_copy(raw)
            copied.info = raw.info.copy()
            own = copied.info["chs"][raw.ch_names.index(channel)]
            own["kind"] = mne.io.constants.FIFF.FIFFV_MISC_CH
    return retyped


def read_regressors(
    regressors: Mapping[str, list[Any]], signals: Signals, delay: int
) -> FloatArray:
    """Return ``(n_times, n_regressors)``, ``delay`` samples later within each run."""
    out = np.zeros((signals.n_times, len(regressors)), order="F")
    for column, (name, parts) in zip(out.T, regressors.items(), strict=True):
        bounds = signals.offsets if parts[1:] else [0, signals.n_times]
        for index, part in enumerate(parts):
            own = column[bounds[index] : bounds[index + 1]]
            if isinstance(part, str):
                read = ChannelReader(signals.raws[index], [part])
                for start, stop in blocks(0, len(own), len(signals.raws[0].ch_names)):
                    own[start:stop] = read(start, stop)[0]
            else:
                where = f"run {index + 1}" if parts[1:] else "the recording"
                own[:] = _per_sample(name, part, len(own), where)
        _check_values(name, column, signals)
        for start, stop, _ in signals.runs if delay else []:
            _shift(column[start:stop], delay)
    return out


def _per_sample(name: str, given: Any, n_times: int, where: str) -> FloatArray:
    try:
        if np.iscomplexobj(given):
            raise TypeError("they are complex")
        values = np.squeeze(unmasked(given))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Regressor {name!r} must hold real numbers ({error}). Read a sound file "
            "with place_sound or sound_regressor."
        ) from None
    if values.shape != (n_times,):
        raise ValueError(
            f"Regressor {name!r} has shape {values.shape}, but needs one value for "
            f"each of the {n_times} samples of {where}. place_sound puts a sound at "
            "its onsets, at the EEG's rate."
        )
    return values


def _check_values(name: str, column: FloatArray, signals: Signals) -> None:
    """Put 0 for missing values in bad spans, and refuse what cannot be fitted."""
    missing = np.flatnonzero(~np.isfinite(column))
    if len(used := missing[signals.unmarked.at(missing) > 0]):
        raise ValueError(
            f"Regressor {name!r} is masked, NaN or infinite at "
            f"{used[0] / signals.info['sfreq']:.3f} s, outside any bad span. Use 0 "
            "for silence."
        )
    column[missing] = 0
    if column.min() == column.max():
        raise ValueError(
            f"Regressor {name!r} is {column[0]:g} throughout, so no response to it "
            "can be told from an offset. Check that the sound lies within the "
            "recording."
        )


def _shift(values: FloatArray, by: int) -> None:
    if by > 0:
        values[by:], values[:by] = values[:-by], 0
    else:
        values[:by], values[by:] = values[-by:], 0


def with_sounds(
    recording: FitData, X: sparse.csc_array, sounds: FloatArray | None
) -> FitData:
    """Give a recording the stimulus ``X`` with its last columns filled by sounds."""
    if sounds is None:
        return recording
    stimulus = DenseStimulus(sounds)
    if n_types := X.shape[1] - sounds.shape[1]:
        stimulus = MixedStimulus(as_stimulus(X[:, :n_types]), stimulus)  # type: ignore[arg-type]
    return replace(recording, stimulus=stimulus)

"""The settings of an analysis, which every entry point makes from its keywords."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..core.basis.tones import Tones, check_frequencies
from ..core.checks import check_choice, check_count, check_number
from ..core.wording import setting
from ..estimators.terms import tones_of
from .eeg.artefact import Blank
from .eeg.channels import Reference
from .eeg.rejection import Limit
from .events.columns import Covariates, Polarity
from .events.continuous import Regressors
from .events.labels import EventId
from .presets import Preset, choose_preset
from .windows import Latency, with_default

FilePath: TypeAlias = str | os.PathLike[str]
TriggerMask: TypeAlias = int | Sequence[int] | None
Sounds: TypeAlias = FilePath | Mapping[Any, FilePath] | Sequence[Any] | None

# The keywords that make the regressor, unless an ``estimator`` is given whole.
FITTING = (
    *("method", "tmin", "tmax", "samples_per_decade", "frequencies"),
    *("alpha", "noise", "fit_intercept"),
)
# The keywords of `read_recording`, and those for an event file by `read_events`' names.
READING = ("sfreq", "unit", "marker", "encoding", "stream")
EVENT_READING = {
    "column": "event_column",
    "onset_column": "onset_column",
    "unit": "onset_unit",
    "encoding": "event_encoding",
}
_SOUNDS = ("sounds", "sound_kind", "sound_channel", "sound_bands")
# The keywords that a result's ``settings`` do not repeat: they hold data, or say only
# how the files were read and what else was computed.
_UNRECORDED = {
    *("covariates", "regressors", *_SOUNDS),
    *READING,
    *EVENT_READING.values(),
    *("estimator", "assess", "replicates", "progress"),
}


class SoundFile(NamedTuple):
    """A file, and the code or label of the events that start it, if that was given."""

    trigger: str | None
    path: Path


@dataclass(frozen=True)
class Preparation:
    """All that decides an analysis, apart from the recordings and their events.

    The fields are the keywords of `deconvolve`, which documents them, and the
    ``estimator`` of `AEPFeatures`.
    """

    event_id: EventId = None
    preset: Preset | None = None
    # The regressor.
    method: str = "subspace"
    tmin: Latency = 0.0
    tmax: Latency = 1.0
    samples_per_decade: float = 40
    frequencies: Sequence[float] | None = None
    alpha: float | str = 0.0
    noise: str = "white"
    fit_intercept: bool = True
    estimator: Any = None
    # The EEG and the stimulus.
    picks: Any = None
    delay: float = 0.0
    covariates: Covariates | str | Sequence[str] = None
    polarity: Polarity = None
    stim_channel: str | None = None
    l_freq: float | None = None
    h_freq: float | None = None
    reject: Limit = None
    flat: Limit = None
    tstep: float = 1.0
    reject_by_annotation: bool = True
    reference: Reference = None
    blank: Blank = None
    trigger_mask: TriggerMask = None
    trigger_rest: int | None = None
    min_duration: float | None = None
    regressors: Regressors = None
    sounds: tuple[SoundFile, ...] = ()
    sound_kind: str | Sequence[str] = "envelope"
    sound_channel: int | None = None
    sound_bands: int | Sequence[float] | None = None
    # What a table of samples, an XDF file or an event file may leave in doubt.
    sfreq: float | None = None
    unit: str | None = None
    marker: str | None = None
    encoding: str | None = None
    stream: str | None = None
    event_column: str | None = None
    onset_column: str | None = None
    onset_unit: str | None = None
    event_encoding: str | None = None
    # What else is done.
    spectrum_window: Sequence[float] | None = None
    assess: bool = True
    replicates: int = 0
    progress: bool | None = None

    @classmethod
    def of(
        cls, keywords: Mapping[str, Any], besides: Collection[str] = ()
    ) -> Preparation:
        """Check a caller's keywords, ``besides`` those that the caller uses itself.

        A preset will choose the settings that are not among them.
        """
        known = [field.name for field in fields(cls)]
        own = {key: value for key, value in keywords.items() if key not in besides}
        for key in own.keys() - known:
            close = get_close_matches(key, [*known, *besides], n=1)
            hint = f"Did you mean {close[0]!r}?" if close else "See skaep.deconvolve."
            raise TypeError(f"There is no keyword {key!r}. {hint}")
        own["preset"] = choose_preset(own)
        own["sounds"] = _sound_files(own.get("sounds"))
        return cls(**own)

    def __post_init__(self) -> None:
        if self.replicates != 0:
            check_count("replicates, unless 0,", self.replicates, at_least=2)
            if not self.assess:
                raise ValueError(f"replicates={self.replicates} needs assess=True.")
        if self.spectrum_window is not None:
            if np.shape(self.spectrum_window) != (2,) or not self.tones:
                raise ValueError(
                    f"{setting('spectrum_window')} is a start and an end in seconds, "
                    f"and needs {setting('frequencies')}; got {self.spectrum_window!r}."
                )
            start, end = self.spectrum_window
            name = setting("spectrum_window")
            check_number(f"The end of {name}", end, above=check_number(name, start))
        if self.sounds and self.regressors is not None:
            raise ValueError(
                "Give either sounds or regressors. To combine them, make each file a "
                "regressor with skaep.place_sound."
            )
        kinds: list[Any] = np.ravel(self.sound_kind).tolist()
        for kind in kinds or [self.sound_kind]:
            check_choice(setting("sound_kind"), kind, ("envelope", "rectified"))
        is_plain = (kinds, self.sound_channel) == (["envelope"], None)
        if not self.sounds and not (is_plain and self.sound_bands is None):
            raise ValueError(
                f"{setting('sound_bands')}, {setting('sound_kind')} and "
                f"{setting('sound_channel')} need {setting('sounds')}."
            )

    def at_rate(self, sfreq: float) -> Preparation:
        """Fill in what the preset chooses for recordings at this sampling rate."""
        chosen = {"tmin": self.tmin, "tmax": self.tmax}
        if self.preset:
            has_sound = self.regressors is not None or bool(self.sounds)
            known = {"regressors": has_sound, "frequencies": self.tones}
            chosen = self.preset.settings(vars(self) | known, sfreq)
        for end in ("tmin", "tmax"):
            chosen[end] = with_default(chosen[end], getattr(Preparation, end))
        return replace(self, **chosen)  # type: ignore[arg-type]

    def with_regressors(self, regressors: Regressors, event_id: EventId) -> Preparation:
        """Put regressors in place of the sound files that they were made from."""
        unset: dict[str, Any] = {key: getattr(Preparation, key) for key in _SOUNDS}
        return replace(self, regressors=regressors, event_id=event_id, **unset)

    @property
    def tones(self) -> Tones:
        """The frequencies of sustained responses: given, or the estimator's."""
        if self.estimator is None:
            return check_frequencies(self.frequencies, np.inf)
        return tuple(filter(None, tones_of(self.estimator._given_basis(), np.inf)))

    @property
    def covariate_columns(self) -> list[str]:
        """The columns of the event tables that ``covariates`` names, if it does."""
        names = (
            [self.covariates] if isinstance(self.covariates, str) else self.covariates
        )
        if isinstance(names, list | tuple) and all(isinstance(x, str) for x in names):
            return list(names)
        return []

    def settings(self) -> dict[str, Any]:
        """Return what a result records of these."""
        unused: Collection[str] = FITTING if self.estimator is not None else []
        if self.method != "subspace":
            unused = [*unused, "samples_per_decade"]
        return {
            key: value.name if isinstance(value, Preset) else value
            for key, value in vars(self).items()
            if key not in _UNRECORDED and key not in unused
        }


def _sound_files(given: Sounds) -> tuple[SoundFile, ...]:
    """List a path, paths by trigger, or a list of paths and (trigger, path) tuples."""
    if isinstance(given, Mapping):
        given = list(given.items())
    items = (
        given if isinstance(given, list | tuple) else [] if given is None else [given]
    )
    files = []
    for item in items:
        trigger, path = item if isinstance(item, tuple) else (None, item)
        if not isinstance(path, str | os.PathLike):
            raise TypeError(
                "sounds must be a sound file, a list of them, or a dict such as "
                f"{{1: 'story.wav'}}; got {reprlib.repr(given)}. Give an array as "
                "regressors."
            )
        # Absolute, because a worker may be in another folder.
        code = None if trigger is None else str(trigger)
        files.append(SoundFile(code, Path(path).expanduser().absolute()))
    return tuple(files)

"""Sound settings for the usual auditory responses, fitted to a recording."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import mne
from scipy import sparse

from ..core.checks import check_choice
from ..core.data.intervals import steady_interval
from ..core.data.stimulus import as_stimulus
from ..core.exceptions import warn_of_input
from ..core.wording import setting, worded
from .eeg.channels import channel_kinds
from .windows import OTHERS, column_values, named_values, with_default

if TYPE_CHECKING:
    from .events.placement import Placement

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# What a preset decides, unless it is given.
CHOSEN = ("tmin", "tmax", "l_freq", "h_freq", "noise", "fit_intercept", "alpha")
# MNE's low-pass needs a quarter more for its transition, so this share of the sampling
# rate is the highest edge. Beyond it, the amplifier's own low-pass has done the job.
_HIGHEST_EDGE = 0.4
_LEAST_BASELINE = 0.05  # of a window that is shortened


@dataclass(frozen=True)
class Preset:
    """The usual window (s) and band (Hz) of a response, and what it needs.

    ``latest`` is the latency by which its main wave has passed, and ``given`` names
    the settings that the user chose instead, for all responses.
    """

    name: str
    tmin: float
    tmax: float
    l_freq: float
    h_freq: float
    waves: str
    latest: float
    lowest_sfreq: float
    given: frozenset[str] = frozenset()
    is_for_sounds: bool = False  # it takes the speech penalty in place of noise weights

    def settings(self, asked: Mapping[str, Any], sfreq: float) -> dict[str, Any]:
        """Return the `CHOSEN` settings, from those asked for and the sampling rate."""
        if sfreq < self.lowest_sfreq:
            raise ValueError(
                f"{setting('preset', self.name)} needs a sampling rate of "
                f"{self.lowest_sfreq:g} Hz or more, and the recording has {sfreq:g} "
                "Hz. Use the recording as it was before resampling, or another preset."
            )
        if self.is_for_sounds and not asked["regressors"]:
            raise ValueError(
                f"{setting('preset', self.name)} is for a continuous sound. Give "
                f"{worded('regressors or sounds', command='--sound')}, or use "
                f"{setting('preset', 'cortical')} for events."
            )
        given = {key: asked[key] for key in CHOSEN if key in self.given}
        is_plain = asked["method"] == "irsa"
        # A tone, or an edge that is given, may leave no room for the preset's edge.
        low = max([given.get("l_freq") or 0, *asked["frequencies"]])
        high = min([given.get("h_freq") or math.inf, *asked["frequencies"]])
        below_nyquist = low < self.h_freq <= _HIGHEST_EDGE * sfreq
        chosen = {
            "tmin": _unless_named(asked.get("tmin"), self.tmin),
            "tmax": _unless_named(asked.get("tmax"), self.tmax),
            "l_freq": self.l_freq if self.l_freq < high else None,
            "h_freq": self.h_freq if below_nyquist else None,
            "noise": "white" if is_plain or self.is_for_sounds else "adaptive",
            "alpha": "speech" if self.is_for_sounds and not is_plain else 0.0,
        } | given
        # High-passed EEG has no offset, and fitting one only adds noise. But an
        # envelope has a mean, which without an offset would force the response's to 0.
        offset = not chosen["l_freq"] or bool(asked.get("regressors"))
        return {"fit_intercept": offset} | chosen

    def noise(self, chosen: str, info: mne.Info) -> str:
        """Share the weights if there are channels to share them, unless told not to."""
        kinds = channel_kinds(info)
        can_share = len(set(kinds)) < len(kinds) and "noise" not in self.given
        return "shared" if can_share and chosen == "adaptive" else chosen

    def windows(
        self, tmin: Any, tmax: Any, stimulus: Placement, sfreq: float
    ) -> tuple[Any, Any]:
        """Apply `window` to each type of event. What is unchanged keeps its form.

        A continuous sound does not repeat with the events, and keeps its whole window.
        """
        names, asked = stimulus.names, {"tmin": tmin, "tmax": tmax}
        before = [column_values(key, value, names) for key, value in asked.items()]
        named = {
            key: named_values(key, {**value, OTHERS: None}, names)
            for key, value in asked.items()
            if isinstance(value, Mapping)
        }
        starts, ends, known = [], [], {}
        for name, start, end in zip(names, *before, strict=True):
            if name not in stimulus.continuous:
                given = self.given | {key for key in named if name in named[key]}
                if (case := (start, end, given)) not in known:
                    own = replace(self, given=given)
                    known[case] = own.window(start, end, stimulus.X, sfreq)
                start, end = known[case]
            starts.append(start)
            ends.append(end)
        return (
            tmin if starts == before[0] else _by_name(names, starts),
            tmax if ends == before[1] else _by_name(names, ends),
        )

    def window(
        self, tmin: float, tmax: float, X: sparse.csc_array, sfreq: float
    ) -> tuple[float, float]:
        """Shorten a window to fit within the interval of an unjittered train."""
        interval = steady_interval(as_stimulus(X))
        room = (interval - 2) / sfreq  # both ends are rounded, and included
        if tmax - tmin <= room or room <= 0 or {"tmin", "tmax"} <= self.given:
            return tmin, tmax
        # Two digits, so that recordings of one protocol get one window.
        unit = 10.0 ** (math.floor(math.log10(room)) - 1)
        room = math.floor(room / unit) * unit
        if "tmin" not in self.given:  # the baseline goes first
            kept = 0.0 if "tmax" in self.given else -_LEAST_BASELINE * room
            tmin = max(tmin, min(tmax - room, kept))
        if "tmax" not in self.given:
            tmax = min(tmax, tmin + room)
            if tmax < self.latest:
                warn_of_input(
                    f"The sounds come every {interval / sfreq * 1e3:.3g} ms with "
                    f"no jitter, so the window ends at {tmax * 1e3:.3g} ms. Later "
                    "waves fold into it, at false latencies.",
                    "To see them, record at a lower rate or with jitter.",
                )
        return round(tmin, 9), round(tmax, 9)


def _unless_named(asked: Any, usual: float) -> Any:
    return with_default(asked, usual) if isinstance(asked, Mapping) else usual


def _by_name(names: list[str], values: list[float]) -> Any:
    return values[0] if len(set(values)) == 1 else dict(zip(names, values, strict=True))


# The bands are those of clinical practice. The ABR's also removes the fundamental of
# the mains. Windows start early because a zero-phase filter spreads a wave both ways.
# The MLR's band passes part of the cortical response, so its window outlasts that too.
# Speech loses only drift: a filter on the EEG alone distorts the response to a sound.
PRESETS = {
    preset.name: preset
    for preset in (
        Preset("abr", -0.005, 0.015, 100.0, 3000.0, "abr", 0.008, 2000),
        Preset("mlr", -0.2, 0.4, 10.0, 300.0, "mlr", 0.045, 200),
        Preset("cortical", -0.2, 0.6, 1.0, 30.0, "cortical", 0.25, 50),
        Preset("pathway", -0.1, 1.0, 1.0, 3000.0, "all", 0.25, 200),
        Preset(
            "speech", -0.1, 0.4, 0.2, math.inf, "cortical", 0.25, 20, is_for_sounds=True
        ),
    )
}


def choose_preset(keywords: Mapping[str, Any]) -> Preset | None:
    """Return the preset that some keywords name, knowing which others they give."""
    name = keywords.get("preset")
    if name is None or isinstance(name, Preset):
        return name
    name = name.lower() if isinstance(name, str) else name
    check_choice("preset", name, list(PRESETS))
    given = frozenset(
        key
        for key, value in keywords.items()
        if not isinstance(value, Mapping) or OTHERS in value
    )
    return replace(PRESETS[name], given=given)


def taking_preset(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Apply `choose_preset` to the arguments of a call.

    Inside the function, a default could not be told from the same value given.
    """
    signature = inspect.signature(function)

    @wraps(function)
    def call(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if keywords.get("preset") is not None:
            given = signature.bind(*args, **keywords).arguments
            keywords["preset"] = choose_preset(given)
        return function(*args, **keywords)

    return call


class _Default(str):
    """A default that can be told from the same text given."""


#: The default of ``waves()``: those of the analysis's preset, and without one these.
BY_PRESET = _Default("abr")


def usual_waves(settings: Mapping[str, Any], otherwise: str = "all") -> str:
    """Return the waves of an analysis's preset; without one, an adult's pathway."""
    preset = PRESETS.get(settings.get("preset", ""))
    return preset.waves if preset else otherwise


def describe_preset(settings: Mapping[str, Any]) -> str:
    """Say which settings an analysis with a preset ended up with."""
    values = []
    for key in [key for key in CHOSEN if key in settings]:
        if (value := settings[key]) == 0 and key == "alpha":
            continue
        if isinstance(value, Mapping) and setting(key) != key:  # a flag for each name
            values += [setting(key, f"{name}={own}") for name, own in value.items()]
        else:
            values.append(setting(key, value))
    line = f"Preset {settings['preset']}: {' '.join(values)}"
    if settings.get("window_shortened"):
        line += " (the window is shortened to fit between unjittered sounds)"
    return line

"""Stimulus channels whose onsets are known, and the events found on them."""

import ast
import re
import warnings

import mne
import numpy as np

from skaep.adapters.events.finding import gather_events
from skaep.adapters.preparation import Preparation

RNG = np.random.default_rng(0)
TIMES = 0.5 + np.cumsum(RNG.uniform(0.06, 0.14, 80))
KINDS = RNG.integers(1, 3, 80)
SECONDS = 10


def onsets(sfreq=1000):
    return np.rint(TIMES * sfreq).astype(int)


def line(shape, sfreq=1000, at=None, rest=0):
    """Return a channel with one shape of pulse at every onset."""
    levels = np.full(SECONDS * sfreq, rest)
    at = onsets(sfreq) if at is None else at
    levels[np.add.outer(at, np.arange(len(shape)))] = shape
    return levels


def two_kinds(codes=(1, 2), width=5):
    first, second = (onsets()[kind == KINDS] for kind in (1, 2))
    return line([codes[0]] * width, at=first), line([codes[1]] * width, at=second)


def as_raw(sfreq=1000, **channels):
    levels = np.array(list(channels.values()), float)
    eeg = np.random.default_rng(1).normal(0, 1e-5, levels.shape[1])
    info = mne.create_info(["Cz", *channels], sfreq, ["eeg"] + ["stim"] * len(levels))
    return mne.io.RawArray(np.vstack([eeg, levels]), info)


def found(raw, event_id=None, mask=None, events=None, **rules):
    raw = raw if isinstance(raw, mne.io.BaseRaw) else as_raw(STI=raw)
    asked = Preparation(event_id, **{"trigger_mask": mask, "progress": False, **rules})
    (part,) = gather_events([raw], events, asked, True)
    return {label: part.samples[at].tolist() for label, at in part.members.items()}


def marks(raw):
    return [
        (round(mark["onset"] * raw.info["sfreq"]), mark["description"])
        for mark in raw.annotations
        if "boundary" not in mark["description"]
    ]


def heard(work, *arguments, **keywords):
    """Return the result, or None if it is refused, and the text of every message."""
    with warnings.catch_warnings(record=True, action="always") as seen:
        try:
            return work(*arguments, **keywords), [str(w.message) for w in seen]
        except ValueError as error:
            return None, [str(error)]


def advised(message, keyword):
    """Return each value that a message gives a keyword, as a user would copy it."""
    values = re.findall(rf"\b{keyword}=(\[.*?\]|'.*?'|-?[\d.e-]*\d)", message)
    return [ast.literal_eval(value) for value in values]


def by_kind(*labels):
    return {x: onsets()[kind == KINDS].tolist() for kind, x in enumerate(labels, 1)}


def columns(design):
    rows = np.split(design.X.indices, design.X.indptr[1:-1])
    return {
        name: at.tolist() for name, at in zip(design.feature_names, rows, strict=True)
    }


ALL = onsets().tolist()

"""A result as arrays and built-ins, so that pickles name none of these classes.

The tags below and the fields of their classes are what users have stored. A new field
needs a default, and a renamed one a migration in `unpack`.
"""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from ..basis.subspace import Subspace
from ..basis.terms import Term, Terms
from ..data.events import EventTrain
from ..data.intervals import IntervalClasses
from ..data.steps import Steps
from ..data.stimulus import DenseStimulus
from ..noise.passes import NoiseSums
from ..noise.reweighting import WeightedFit
from ..noise.spectra import StimulusSpectrum
from ..noise.weights import NoiseModel
from ..normal.accumulation import Accumulator, RunSums, Sums, Tail
from ..normal.weight_changes import WeightChanges
from ..solve.irsa import Iterate, Progress
from ..window import Window
from .problem import Iteration, Problem
from .result import FitResult
from .stream import Backlog, Stream

_CLASSES: dict[str, Any] = {
    "accumulator": Accumulator,
    "backlog": Backlog,
    "dense stimulus": DenseStimulus,
    "events": EventTrain,
    "interval classes": IntervalClasses,
    "iterate": Iterate,
    "iteration": Iteration,
    "noise model": NoiseModel,
    "noise sums": NoiseSums,
    "problem": Problem,
    "progress": Progress,
    "result": FitResult,
    "run sums": RunSums,
    "steps": Steps,
    "stimulus spectrum": StimulusSpectrum,
    "stream": Stream,
    "sums": Sums,
    "tail": Tail,
    "term": Term,
    "weight changes": WeightChanges,
    "weighted fit": WeightedFit,
    "window": Window,
}
_TAGS = {kind: tag for tag, kind in _CLASSES.items()}


def pack(value: Any) -> Any:
    """Return a result, or a part of one, as nested dicts with a ``"tag"`` each."""
    if isinstance(value, list):
        return [pack(item) for item in value]
    if isinstance(value, Terms):
        return {"tag": "terms", "each": pack(value.each)}
    if isinstance(value, Subspace):
        return {"tag": "subspace", "components": value.components}
    if type(value) not in _TAGS:
        return value
    # A field that is left out of the repr is a cache, or has served its purpose.
    kept = {f.name: pack(getattr(value, f.name)) for f in fields(value) if f.repr}
    return {"tag": _TAGS[type(value)], **kept}


def unpack(value: Any, subspaces: dict[int, Subspace] | None = None) -> Any:
    """Undo `pack`."""
    subspaces = {} if subspaces is None else subspaces
    if isinstance(value, list):
        return [unpack(item, subspaces) for item in value]
    if not isinstance(value, dict):
        return value
    parts = {key: unpack(item, subspaces) for key, item in value.items()}
    tag = parts.pop("tag")
    if tag == "subspace":
        return subspaces.setdefault(id(parts["components"]), Subspace(**parts))
    return Terms(**parts) if tag == "terms" else _CLASSES[tag](**parts)

"""Stubs for modules that have moved, since a pickle names the module of each class."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# A module of a release that held public names or pickled classes, and today's.
_MOVED = {
    "adapters.clocks": "adapters",
    "adapters.clocks.alignment": "adapters",
    "adapters.compression": "adapters",
    "adapters.events.stimulus": "adapters",
    "adapters.stimulus": "adapters",
    "adapters.trials": "adapters",
    "core.single_trial": "core.trials.single_trial",
    "io.averages": "io",
    "io.epl": "io",
    "io.ihs": "io",
    "io.sequences": "io",
    "io.sound_files": "io",
    "io.stimuli.sound_files": "io",
    "simulate.onsets": "simulate",
    "stats.levels.step": "stats",
    "stats.planning.sequences": "stats",
    "stats.sequences": "stats",
    "stats.thresholds": "stats",
    "workflows.feature_rows": "workflows.cohorts.table",
    "workflows.features": "workflows.cohorts.features",
}
# Pickled regressors held objects of these modules, which are migrated after loading.
_DISSOLVED = "accumulation", "edges", "events", "irsa", "waveform"
_MOVED |= {f"core.{name}": "" for name in _DISSOLVED}


class Record:
    """The attributes of an object whose class is gone, under that class's name."""


class _Stubs(MetaPathFinder, Loader):
    """Import an old module name as a stub that looks names up in the new module."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:  # type: ignore[override]
        package, _dot, rest = name.partition(".")
        if package != "skaep" or rest not in _MOVED:
            return None
        # As a package, so that a moved folder's modules can be found under it.
        return ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        new = _MOVED[module.__name__.removeprefix("skaep.")]

        def look_up(name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            if new:
                return getattr(import_module(f"skaep.{new}"), name)
            return type(name, (Record,), {})

        vars(module)["__getattr__"] = look_up


def install() -> None:
    """Let the old names be imported. Modules that exist are found first."""
    sys.meta_path.append(_Stubs())

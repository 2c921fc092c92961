"""From the ``X`` and the keywords of `AEPFeatures` to the input of each row."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd
from sklearn.base import clone

from ...adapters.preparation import FITTING, Preparation
from ...core.wording import quoted
from ...estimators.base import Deconvolver
from ...estimators.search import SubspaceConstrainedLSCV
from ...estimators.terms import fit_basis
from ...io.files import check_folder
from ...io.recordings.folders import recordings_in
from ..notices import about
from ..runs import absolute, as_runs, runs_of, without_later_parts
from .averages import Averages, is_averages
from .recordings import Recording

RowInput: TypeAlias = Recording | Averages


def row_inputs(X: Any, keywords: Mapping[str, Any], memory: Any) -> dict[str, RowInput]:
    """Return each row's input, by the name that its messages get. Nothing is opened."""
    _check_sound_channels(keywords.get("regressors"))
    shared, cache = _preparation(keywords), _cache_folder(memory)  # no one row's faults
    ends = frozenset({"tmin", "tmax"})
    fixed = ends if "estimator" in keywords else ends.intersection(keywords)
    inputs = {}
    for index, item in enumerate(_items_of(X)):
        given: RowInput
        with about(name := f"Recording X[{index}]"):
            if is_averages(item):
                given = Averages(absolute(item), shared, fixed)
            elif isinstance(item, Mapping):
                given = _from_arguments(dict(item), keywords, cache)
            else:
                given = Recording(as_runs(item), shared, cache)
        inputs[f"{name} ({given.file})" if given.file else name] = given
    return inputs


def _items_of(X: Any) -> list[Any]:
    if isinstance(X, str | os.PathLike) and absolute(X).is_dir():
        return _in_folder(absolute(X))
    single = str, os.PathLike, mne.io.BaseRaw, mne.BaseEpochs, Mapping, set
    if isinstance(X, single) or not np.iterable(X):
        got = f"{os.fspath(X)!r}" if isinstance(X, str | Path) else type(X).__name__
        raise TypeError(
            f"X must be a list of recordings or a folder that exists, got {got}. For "
            "one recording, pass [recording]."
        )
    if isinstance(X, pd.DataFrame) or getattr(X, "ndim", 1) == 2:
        rows = np.asarray(X, dtype=object)
        X = rows[:, 0] if rows.shape[1] == 1 else map(tuple, rows)
    if not (items := list(X)):
        raise ValueError("X is empty. Give a list of at least one recording.")
    return items


def _in_folder(folder: Path) -> list[Path]:
    """Return a folder's recordings or, failing those, its averages."""
    try:
        return without_later_parts(recordings_in(folder))
    except ValueError:
        if averages := sorted(filter(is_averages, folder.iterdir())):
            return averages
        raise


def _from_arguments(
    own: dict[str, Any], keywords: Mapping[str, Any], cache: Path | None
) -> Recording:
    if "raw" not in own:
        raise TypeError(
            f"A dict of deconvolve's arguments needs 'raw'; got {quoted([*own])}."
        )
    runs = runs_of(own.pop("raw"), own.pop("events", None))
    return Recording(runs, _preparation({**keywords, **own}), cache)


def _cache_folder(memory: Any) -> Path | None:
    location = getattr(memory, "location", memory)  # of a joblib.Memory
    if location is None:
        return None
    if not isinstance(location, str | os.PathLike):
        raise TypeError(f"memory must be a folder or a joblib.Memory, got {memory!r}.")
    check_folder(folder := absolute(location) / "skaep")
    folder.mkdir(parents=True, exist_ok=True)
    return folder  # type: ignore[no-any-return]


def _preparation(given: Mapping[str, Any]) -> Preparation:
    if "estimator" in given:
        _check_regressor(given["estimator"])
        if twice := [key for key in FITTING if key in given]:
            raise ValueError(
                f"The estimator decides {quoted(twice)}. Set it there, or leave the "
                "estimator out."
            )
    return Preparation.of(given)


def _check_regressor(estimator: Any) -> None:
    """Refuse an unsuitable regressor before any recording is opened."""
    if not isinstance(estimator, Deconvolver):
        raise TypeError(
            "estimator must be one of skaep's regressors, such as "
            f"SubspaceConstrainedLS(tmin, tmax, sfreq); got {estimator!r}."
        )
    if isinstance(estimator, SubspaceConstrainedLSCV):
        raise ValueError(
            "SubspaceConstrainedLSCV picks a basis for each recording, so the columns "
            "would not line up. Use SubspaceConstrainedLS, and tune estimator__basis "
            "with GridSearchCV."
        )
    model = clone(estimator)
    if isinstance(model.tmin, Mapping) or isinstance(model.tmax, Mapping):
        model._check_parameters()  # the windows need a recording's names
    else:
        for window in model._windows():
            fit_basis(model._given_basis(), window)


def _check_sound_channels(regressors: Any) -> None:
    """Refuse a sound's values, which can line up with only one of the recordings."""
    if regressors is not None and not (
        isinstance(regressors, Mapping)
        and all(isinstance(channel, str) for channel in regressors.values())
    ):
        raise ValueError(
            "regressors must name a channel of every recording, as in {'speech': "
            f"'Audio'}}; got {reprlib.repr(regressors)}. Give each recording its own "
            "sound, in a row such as {'raw': raw, 'regressors': {'speech': envelope}}."
        )

"""A table of features with one row for each recording."""

from __future__ import annotations

import os
import reprlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any, Self

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ...adapters.eeg.artefact import Blank
from ...adapters.eeg.channels import Reference
from ...adapters.eeg.rejection import Limit
from ...adapters.events.columns import Covariates, Polarity
from ...adapters.events.labels import EventId
from ...adapters.events.triggers import TriggerMask
from ...adapters.preparation import FITTING, Preparation, Sounds
from ...adapters.windows import Latency
from ...core.types import FloatArray
from ...core.wording import quoted
from ...estimators.base import Deconvolver
from ...estimators.named_array import with_names
from ...estimators.search import SubspaceConstrainedLSCV
from ...estimators.terms import fit_basis
from ...stats.waves.presets import Waves
from ..analysis import Analysis
from ..notices import about
from ..runs import RunInput, as_runs, runs_of
from .table import (
    EXTRAS,
    Extras,
    Layout,
    PValues,
    Row,
    check_usable,
    most_usual,
    row_of,
)
from .workers import attempt_until_failure


@dataclass(eq=False, repr=False)  # scikit-learn's own equality and repr stay
class AEPFeatures(TransformerMixin, BaseEstimator):
    """Deconvolve each recording, and return its coefficients as one row.

    Each recording is fitted by itself, so nothing leaks between rows: `fit` learns
    only the columns. Channels and responses are matched by name. The features are in
    volts, so put a ``StandardScaler`` before any penalised model.

    ``X`` is a list. Each item is a path, a Raw, ``(recording, events)`` with an
    events array or the path of an event file, ``(recording, events, event_id)`` with
    that recording's own names for its codes, or a list of such runs. It may also be a
    dict of `deconvolve`'s arguments, for what differs between recordings:
    ``{"raw": path, "covariates": {"level": levels}}``.

    Parameters
    ----------
    estimator : regressor, optional
        By default the one that `deconvolve` would use. Otherwise one of skaep's, with
        the recordings' ``sfreq``, which is cloned for each. Its ``tmin`` and ``tmax``
        may be dicts by response name, or lists in the order of ``event_id``; each
        response then has only the columns of its own window.
    event_id : dict, list, int, str or None
        The responses, as in `make_design`. By default every type of event, and
        then all recordings must have the same types.
    picks : str, list of str or list of int, optional
        The channels. By default all data channels, which must be the same in all.
    n_jobs : int, optional
        How many recordings joblib works on at once; -1 is one for each core.
    delay, polarity, stim_channel, l_freq, h_freq : optional
        The stimulus and the filter, as in `make_design`.
    reject, flat, tstep, reject_by_annotation : optional
        Rejection, as in `make_design`.
    reference, blank, trigger_mask, min_duration : optional
        The reference, the stimulus artefact and the triggers, as in `make_design`.
    regressors : dict of str to str, optional
        Continuous sounds, as ``{response: channel}``. Each recording holds its own
        sound in that channel, and needs no events; see `make_design`.
    std : bool
        Add each coefficient's standard error in volts, as ``Cz/click/5.62ms_std``.
        This, ``waves`` and ``p_values`` need a second pass over each recording.
    waves : str, list of str or mapping, optional
        Add these waves of `Responses.waves`, such as ``"abr"``, to each response whose
        window can show them. ``Cz/click/V_present`` and ``V_ambiguous`` are 0 or 1;
        ``V_latency`` (seconds), ``V_amplitude`` and ``V_peak_to_trough`` (volts) are
        NaN for an absent wave, so most classifiers need a ``SimpleImputer`` first.
    p_values : bool or dict of str to (float, float)
        Add the uncorrected p-values of `Responses.detection`. True tests each response
        as a whole, as ``Cz/click/p_value``, and where ``waves`` lie, as
        ``brainstem_p_value``. ``{"N1": (0.07, 0.16)}`` gives only ``N1_p_value``.
    preset : {"abr", "mlr", "cortical", "pathway"}, optional
        As in `deconvolve`. It chooses every setting that is None, a filter's edges
        too. With an ``estimator``, it chooses only the filter.
    tmin, tmax, method, samples_per_decade, alpha, noise, fit_intercept : optional
        The fit, as in `deconvolve`, if there is no ``estimator``. None is the preset's
        choice, or else the default of `deconvolve`.
    covariates, sounds, sound_kind, sound_channel : optional
        As in `deconvolve`, and the same for every recording.
    sfreq, unit, marker, encoding, stream : optional
        How to read recordings that are files, as in `deconvolve`.
    event_column, onset_column, onset_unit, event_encoding : optional
        How to read event files, as in `deconvolve`.

    Attributes
    ----------
    channels_, responses_ : list of str
        Their order in a row. With one window, the coefficients are ``(n_channels,
        n_responses, n_components)`` flattened. The standard errors follow, then the
        waves, then the p-values.

    See Also
    --------
    LatencyBandPower : A next step that turns coefficients into power.

    Notes
    -----
    Without an ``estimator``, the table is that of ``skaep batch``. Its basis is
    ``LinLogRRCBasis(tail="full")``, which is not a regressor's default.

    Examples
    --------
    >>> import skaep
    >>> raws = [skaep.simulate.recording(10, 1000).to_raw() for _ in range(3)]
    >>> model = skaep.SubspaceConstrainedLS(0, 0.4, sfreq=1000)
    >>> features = skaep.AEPFeatures(model, event_id={"click": 1})
    >>> features.fit_transform(raws).shape
    (3, 55)
    >>> features.get_feature_names_out()[5]
    'EEG 001/click/5.79ms'
    >>> features.set_params(p_values=True).fit(raws).get_feature_names_out()[-1]
    'EEG 001/click/p_value'
    >>> skaep.AEPFeatures(preset="cortical").fit_transform(raws).shape
    (3, 108)
    """

    estimator: Any = None
    _: KW_ONLY
    event_id: EventId = None
    picks: Any = None
    n_jobs: int | None = None
    delay: float = 0.0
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
    min_duration: float | None = None
    regressors: Mapping[str, str] | None = None
    std: bool = False
    waves: Waves | None = None
    p_values: PValues = False
    preset: str | None = None
    tmin: Latency | None = None
    tmax: Latency | None = None
    method: str | None = None
    samples_per_decade: float | None = None
    alpha: float | str | None = None
    noise: str | None = None
    fit_intercept: bool | None = None
    covariates: Covariates | str | Sequence[str] = None
    sounds: Sounds = None
    sound_kind: str | Sequence[str] = "envelope"
    sound_channel: int | None = None
    sfreq: float | None = None
    unit: str | None = None
    marker: str | None = None
    encoding: str | None = None
    stream: str | None = None
    event_column: str | None = None
    onset_column: str | None = None
    onset_unit: str | None = None
    event_encoding: str | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of release 0.1.0 lack the later parameters, and hold a `Layout` with
        # one set of components for all responses.
        state = AEPFeatures().get_params(deep=False) | state
        if "_layout" in state:
            old = vars(state.pop("_layout"))
            names = old["responses"]
            labels = {"coef": dict.fromkeys(names, old["components"])}
            layout = Layout(old["channels"], names, labels, None, old["sfreq"])
            state["_columns"] = asdict(layout)
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.string = False, True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the recordings and learn the columns, without deconvolving.

        Parameters
        ----------
        X : list of length n_recordings
            The recordings.
        y : None
            Present for pipelines.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        self._learn(self._map(_survey, X))
        return self

    def fit_transform(self, X: Any, y: Any = None) -> FloatArray:
        """Do as `fit` and `transform`, opening each recording once."""
        results = self._map(_measure, X)
        self._learn({name: row.layout for name, row in results.items()})
        return self._rows(results)

    def transform(self, X: Any) -> FloatArray:
        """Deconvolve the recordings.

        Parameters
        ----------
        X : list of length n_recordings
            Recordings with the channels and event types of those in `fit`.

        Returns
        -------
        features : ndarray of shape (n_recordings, n_features_out)
            The coefficients in volts, and any other columns that were asked for.
        """
        check_is_fitted(self)
        return self._rows(self._map(_measure, X))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the columns.

        Parameters
        ----------
        input_features : None
            Present for pipelines.

        Returns
        -------
        names : ndarray of str, shape (n_features_out,)
            Channel, response and latency, such as ``"Cz/click/5.62ms"``.
        """
        check_is_fitted(self)
        return np.array(Layout(**self._columns).names(), dtype=object)

    def _map(self, work: Any, X: Any) -> dict[str, Any]:
        """Run work on each recording, and return the results by its name."""
        keywords = self.get_params(deep=False)
        n_jobs = keywords.pop("n_jobs")
        extras = Extras(**{key: keywords.pop(key) for key in EXTRAS})
        keywords |= {"assess": extras.need_errors, "progress": False}
        _check_sound_channels(self.regressors)
        shared = _preparation(keywords, {})  # its faults are no one recording's
        tasks = {}
        for index, item in enumerate(_rows_of(X)):
            with about(name := f"Recording X[{index}]"):
                runs, own = _runs_and_keywords(item)
                name += f" ({runs[0].file})" if runs[0].file else ""
                asked = _preparation(keywords, own) if own else shared
                tasks[name] = runs, asked, extras
        outcomes = attempt_until_failure(work, tasks.values(), n_jobs)
        results = {}
        for name, outcome in zip(tasks, outcomes, strict=True):
            with about(name):
                for notice in outcome.warnings:
                    warnings.warn(notice, stacklevel=1)
                if outcome.error is not None:
                    raise outcome.error
            results[name] = outcome.value
        return results

    def _learn(self, layouts: dict[str, Layout]) -> None:
        usual = most_usual(layouts)
        for name, layout in layouts.items():
            with about(name):
                layout.check_matches(layouts[usual], usual.removeprefix("Recording "))
        self._columns = asdict(layouts[usual])  # built-ins, so that any pickle loads
        self.channels_ = list(layouts[usual].channels)
        self.responses_ = list(layouts[usual].responses)

    def _rows(self, results: dict[str, Row]) -> FloatArray:
        layout, rows = Layout(**self._columns), []
        for name, row in results.items():
            with about(name):
                rows.append(layout.arrange(row, "the recordings in fit"))
        return with_names(np.array(rows), self.get_feature_names_out())


def _survey(runs: list[RunInput], asked: Preparation, extras: Extras) -> Layout:
    """Check a recording and return its columns, without deconvolving it."""
    analysis = _usable_analysis(runs, asked)
    windows, basis = analysis.windows, analysis.model._given_basis()
    fitted = {window: fit_basis(basis, window)[0] for window in {*windows.values()}}
    bases = [fitted[window] for window in windows.values()]
    return Layout.of(analysis.source.signals.info.ch_names, windows, bases, extras)


def _measure(runs: list[RunInput], asked: Preparation, extras: Extras) -> Row:
    return row_of(_usable_analysis(runs, asked).fit(), extras)


def _usable_analysis(runs: list[RunInput], asked: Preparation) -> Analysis:
    analysis = Analysis.of([run.open(asked) for run in runs], asked)
    check_usable(analysis.summary, analysis.source.signals.info)
    return analysis


def _rows_of(X: Any) -> list[Any]:
    single = isinstance(X, str | os.PathLike | mne.io.BaseRaw | Mapping | set)
    if single or not np.iterable(X):
        raise TypeError(
            f"X must be a list of recordings, got {type(X).__name__}. For one, pass "
            "[recording]."
        )
    if isinstance(X, pd.DataFrame) or getattr(X, "ndim", 1) == 2:
        X = map(tuple, np.asarray(X, dtype=object))
    if not (rows := list(X)):
        raise ValueError("X is empty. Give a list of at least one recording.")
    return rows


def _runs_and_keywords(item: Any) -> tuple[list[RunInput], dict[str, Any]]:
    """Return a row's runs, and the keywords that hold for it alone."""
    if not isinstance(item, Mapping):
        return as_runs(item), {}
    own = dict(item)
    if "raw" not in own:
        raise TypeError(
            f"A dict of deconvolve's arguments needs 'raw'; got {quoted([*own])}."
        )
    return runs_of(own.pop("raw"), own.pop("events", None)), own


def _preparation(shared: Mapping[str, Any], own: Mapping[str, Any]) -> Preparation:
    given = {key: value for key, value in shared.items() if value is not None} | {**own}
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

"""A table of features with one row for each recording."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import KW_ONLY, asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin, is_regressor
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ...adapters.eeg.artefact import Blank
from ...adapters.eeg.channels import Reference
from ...adapters.eeg.rejection import Limit
from ...adapters.events.columns import Covariates, Polarity
from ...adapters.events.labels import EventId
from ...adapters.preparation import Preparation, Sounds, TriggerMask
from ...adapters.windows import Latency
from ...core.types import FloatArray
from ...core.window import Window, same_rate
from ...estimators.named_array import with_names
from ...stats.waves.presets import Waves
from ..analysis import basis_for
from ..notices import about, noted_warnings, with_origin
from .averages import Averages
from .extras import EXTRAS, Extras, PValues
from .inputs import RowInput, row_inputs
from .recordings import Grid, lowest_rate
from .table import Layout, Row, most_usual
from .workers import attempt_until_failure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)  # scikit-learn's own equality and repr stay
class AEPFeatures(TransformerMixin, BaseEstimator):
    """Turn each recording into one row of coefficients.

    Each recording is fitted by itself, so nothing leaks between rows: `fit` learns
    only the columns. Channels and responses are matched by name. The features are in
    volts, so put a ``StandardScaler`` before any penalised model.

    ``X`` is a folder, whose recordings are taken in order of name, or a list of these:

    - **A recording.** That is a path, a Raw, ``(recording, events)`` with an events
      array or the path of an event file, ``(recording, events, event_id)`` with that
      recording's own names for its codes, or a list of such runs. It may also be a dict
      of `deconvolve`'s arguments, for what differs between recordings:
      ``{"raw": path, "covariates": {"level": levels}}``.
    - **Epochs, an Evoked or a list of them, Responses, or a file of any of these.**
      Epochs go through `average_epochs`. Such a row takes ``event_id``, ``picks``, the
      window and the basis, but is not filtered, referenced or delayed. It keeps its own
      window, within a preset's, unless you give one.

    Sampling rates may differ. The columns are those of the estimator's rate, or else of
    the lowest in `fit`. A rate is refused only if it cannot hold the features' band.

    Parameters
    ----------
    estimator : regressor, optional
        By default the one that `deconvolve` would use. Otherwise one of skaep's, which
        is cloned for each recording. Its ``tmin`` and ``tmax`` may be dicts by response
        name, or lists in the order of ``event_id``; each response then has only the
        columns of its own window.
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
    reference, blank, trigger_mask, trigger_rest, min_duration : optional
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
    preset : {"abr", "mlr", "cortical", "pathway", "speech"}, optional
        As in `deconvolve`. It chooses every setting that is None, a filter's edges
        too. With an ``estimator``, it chooses only the filter.
    tmin, tmax, method, samples_per_decade, alpha, noise, fit_intercept : optional
        The fit, as in `deconvolve`, if there is no ``estimator``. None is the preset's
        choice, or else the default of `deconvolve`.
    covariates, sounds, sound_kind, sound_channel, sound_bands : optional
        As in `deconvolve`, and the same for every recording.
    sfreq, unit, marker, encoding, stream : optional
        How to read recordings that are files, as in `deconvolve`.
    event_column, onset_column, onset_unit, event_encoding : optional
        How to read event files, as in `deconvolve`.
    memory : path-like or joblib.Memory, optional
        A folder that keeps each recording's fit, for all folds, workers and later
        programs. A recording is fitted again if its contents or the settings change.
        The fits are pickles, so use a folder that you trust.
    frequencies, spectrum_window : optional
        Sustained responses, as in `deconvolve`. Each adds coefficients, and the columns
        ``Cz/tone/40Hz_amplitude`` (volts) and ``40Hz_phase`` of `Responses.spectrum`;
        with ``std`` and ``p_values``, also ``40Hz_amplitude_std`` and ``40Hz_p_value``.

    Attributes
    ----------
    channels_, responses_ : list of str
        Their order in a row. With one window, the coefficients are ``(n_channels,
        n_responses, n_components)`` flattened. The standard errors follow, then the
        waves, the p-values and the tones.
    recordings_ : list of Path or None
        The file of each row in `fit`, by which to match labels to a folder.
    sfreq_ : float
        The sampling rate that the coefficients describe, in hertz.
    times_ : ndarray of shape (n_lags,)
        The latencies of `inverse_transform`, in seconds.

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
    >>> features = skaep.AEPFeatures(preset="cortical", event_id={"click": 1})
    >>> table = features.fit_transform(raws)
    >>> table.shape, features.get_feature_names_out()[50]
    ((3, 108), 'EEG 001/click/7.17ms')
    >>> features.inverse_transform(table).shape
    (3, 1, 1, 801)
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
    trigger_rest: int | None = None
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
    memory: Any = None
    sound_bands: int | Sequence[float] | None = None
    frequencies: Sequence[float] | None = None
    spectrum_window: Sequence[float] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of earlier releases lack the later parameters and attributes, and
        # always have an estimator. Those of 0.1.0 hold a `Layout` without windows.
        state = AEPFeatures().get_params(deep=False) | state
        if "_layout" in state:
            old = vars(state.pop("_layout"))
            names = old["responses"]
            labels = {"coef": dict.fromkeys(names, old["components"])}
            layout = Layout(old["channels"], names, labels, {}, old["sfreq"])
            state["_columns"] = asdict(layout)
        if "_columns" in state and "_basis" not in state:
            model, columns = state["estimator"], state["_columns"]
            state["_basis"] = model._given_basis()
            if not columns["lags"]:
                lags = [(w.first_lag, w.n_lags) for w in model._windows()]
                columns["lags"] = dict.fromkeys(columns["responses"], lags[0])
        super().__setstate__(state)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, including the resolution of a default estimator.

        Parameters
        ----------
        **params : dict
            As in scikit-learn. Without an estimator,
            ``estimator__basis__samples_per_decade`` is ``samples_per_decade``.

        Returns
        -------
        self : object
            The transformer.
        """
        if params.get("estimator", self.estimator) is None:
            for key in [key for key in params if key.startswith("estimator__")]:
                params[key.rpartition("__")[2]] = params.pop(key)
        return super().set_params(**params)  # type: ignore[no-any-return]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.string = False, True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the recordings and learn the columns, without deconvolving.

        Parameters
        ----------
        X : list of length n_recordings, or path-like
            The recordings, or their folder.
        y : None
            Present for pipelines.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        self._learn(X, "survey")
        return self

    def fit_transform(self, X: Any, y: Any = None) -> FloatArray:
        """Do as `fit` and `transform`, without checking the recordings beforehand."""
        return self._table(self._learn(X, "measure"))

    def transform(self, X: Any) -> FloatArray:
        """Deconvolve the recordings.

        Parameters
        ----------
        X : list of length n_recordings, or path-like
            Recordings with the channels and event types of those in `fit`.

        Returns
        -------
        features : ndarray of shape (n_recordings, n_features_out)
            The coefficients in volts, and any other columns that were asked for.
        """
        check_is_fitted(self)
        layout = Layout(**self._columns)
        grid = Grid(layout.sfreq, layout.windows)
        return self._table(self._each(self._inputs(X), "measure", grid))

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

    @property
    def sfreq_(self) -> float:
        """The sampling rate that the coefficients describe, in hertz."""
        check_is_fitted(self)
        return float(self._columns["sfreq"])

    @property
    def times_(self) -> FloatArray:
        """The latencies of `inverse_transform` in seconds, shape (n_lags,)."""
        check_is_fitted(self)
        return Window.spanning([*Layout(**self._columns).windows.values()]).times

    def inverse_transform(self, X: Any) -> FloatArray:
        """Turn rows of features back into waveforms.

        Parameters
        ----------
        X : array or DataFrame of shape (n_rows, n_features_out)
            Rows in volts, as from `transform`. Only the coefficients are needed. Named
            columns may be in any order.

        Returns
        -------
        waveforms : ndarray of shape (n_rows, n_channels, n_responses, n_lags)
            In volts, on ``times_``. A response is zero outside its own window.
        """
        check_is_fitted(self)
        layout = Layout(**self._columns)
        return layout.waveforms(layout.coefficients(X), self._basis)

    def patterns(self, classifier: Any, X: Any) -> FloatArray:
        """Return what a linear classifier has found, as waveforms.

        Weights also cancel noise, and so are large where there is no response. A
        pattern is the covariance of the EEG with the decision value instead (Haufe et
        al. 2014).

        Parameters
        ----------
        classifier : fitted classifier or regressor
            All that follows this step, scaler included, such as ``pipeline[1:]``.
        X : array or DataFrame of shape (n_rows, n_features_out)
            The table that it was fitted to.

        Returns
        -------
        patterns : ndarray of shape (n_patterns, n_channels, n_responses, n_lags)
            The volts, on ``times_``, that go with one standard deviation of each
            decision value. Two classes have one pattern, towards the second.

        Examples
        --------
        >>> import skaep
        >>> from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
        >>> levels = [20, 80] * 3
        >>> raws = [skaep.simulate.recording(10, 250, level=x).to_raw() for x in levels]
        >>> features = skaep.AEPFeatures(tmax=0.4)
        >>> table = features.fit_transform(raws)
        >>> classifier = LinearDiscriminantAnalysis().fit(table, levels)
        >>> features.patterns(classifier, table).shape
        (1, 1, 1, 101)
        >>> figure = features.plot_patterns(classifier, table)
        """
        check_is_fitted(self)
        layout = Layout(**self._columns)
        coef = layout.coefficients(X)
        if not (hasattr(classifier, "decision_function") or is_regressor(classifier)):
            raise TypeError(
                f"{type(classifier).__name__} has no decision_function. Give a fitted "
                "linear model, such as LogisticRegression, with any steps before it."
            )
        decide = getattr(classifier, "decision_function", classifier.predict)
        scores = np.reshape(decide(X), (len(coef), -1))
        if not np.ptp(scores, axis=0).all():
            raise ValueError(
                f"The classifier gives all {len(coef)} rows one value, so it has no "
                "pattern. Give its whole table, and put a StandardScaler before it."
            )
        scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
        return layout.waveforms(scores.T @ coef / len(coef), self._basis)

    def plot_patterns(self, classifier: Any, X: Any) -> Figure:
        """Plot `patterns`, with a panel for each class and response.

        Parameters
        ----------
        classifier, X
            As in `patterns`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ...viz import plot_patterns

        return plot_patterns(
            self.patterns(classifier, X),
            self.times_,
            classes=getattr(classifier, "classes_", None),
            channels=self.channels_,
            responses=self.responses_,
            ch_types=getattr(self, "_types", None),  # which older pickles lack
        )

    def _keywords(self) -> dict[str, Any]:
        """Return the parameters that `Preparation` takes, where they are given."""
        keywords = self.get_params(deep=False)
        for key in ("n_jobs", "memory", *EXTRAS):
            del keywords[key]
        keywords |= {"assess": self._extras().need_errors, "progress": False}
        return {key: value for key, value in keywords.items() if value is not None}

    def _extras(self) -> Extras:
        return Extras(self.std, self.waves, self.p_values)

    def _inputs(self, X: Any) -> dict[str, RowInput]:
        return row_inputs(X, self._keywords(), self.memory)

    def _each(
        self, inputs: dict[str, RowInput], work: str, grid: Grid
    ) -> dict[str, Row]:
        """Survey or measure each input, and return its row by its name."""
        if not inputs:  # which would still set up the workers
            return {}
        extras = self._extras()
        tasks = [(each, extras, grid) for each in inputs.values()]
        outcomes = attempt_until_failure(partial(_do, work), tasks, self.n_jobs)
        rows = {}
        for name, outcome in zip(inputs, outcomes, strict=True):
            with about(name):
                for notice in outcome.warnings:
                    warnings.warn(notice, stacklevel=1)
                if outcome.error is not None:
                    raise outcome.error
            rows[name] = outcome.value
        return rows

    def _learn(self, X: Any, work: str) -> dict[str, Row]:
        """Find the columns, and return the rows on them."""
        inputs, asked = self._inputs(X), Preparation.of(self._keywords())
        with noted_warnings():  # once each, though a row may be made twice
            grid = Grid(getattr(self.estimator, "sfreq", None))
            rows = self._each(inputs, work, grid)
            lowest, warning = lowest_rate(_layouts(rows), asked)
            if warning:
                warnings.warn(with_origin(warning, lowest), stacklevel=1)
            sfreq = rows[lowest].layout.sfreq
            odd = [n for n in rows if not same_rate(rows[n].layout.sfreq, sfreq)]
            rows |= self._each({n: inputs[n] for n in odd}, work, Grid(sfreq))
            layout = rows[usual := most_usual(_layouts(rows))].layout
            # Averages may be cut to the usual window, but a recording has its own.
            odd = [n for n in rows if rows[n].layout.lags != layout.lags]
            averages = {n: inputs[n] for n in odd if isinstance(inputs[n], Averages)}
            rows |= self._each(averages, work, Grid(sfreq, layout.windows))
        for name, row in rows.items():
            with about(name):
                row.layout.check_matches(layout, usual.removeprefix("Recording "))
        self._columns = asdict(layout)  # built-ins, so that any pickle loads
        self._types = list(rows[usual].types)
        self._basis = deepcopy(basis_for(inputs[usual].asked))
        self.channels_, self.responses_ = list(layout.channels), list(layout.responses)
        self.recordings_ = [each.file for each in inputs.values()]
        return rows

    def _table(self, rows: dict[str, Row]) -> FloatArray:
        layout, table = Layout(**self._columns), []
        for name, row in rows.items():
            with about(name):
                table.append(layout.arrange(row, "the recordings in fit"))
        return with_names(np.array(table), self.get_feature_names_out())


def _do(work: str, given: RowInput, extras: Extras, grid: Grid) -> Row:
    return (given.survey if work == "survey" else given.measure)(extras, grid)


def _layouts(rows: dict[str, Row]) -> dict[str, Layout]:
    return {name: row.layout for name, row in rows.items()}

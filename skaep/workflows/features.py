"""A table of features with one row for each recording."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..adapters.eeg.artefact import Blank
from ..adapters.eeg.channels import Reference
from ..adapters.eeg.rejection import Limit
from ..adapters.events.columns import Polarity
from ..adapters.events.labels import EventId
from ..adapters.events.triggers import TriggerMask
from ..core.types import FloatArray
from ..estimators.named_array import with_names
from ..stats.waves.windows import Waves
from .extra_columns import Extras, PValues
from .feature_fit import check_sound_channels, checked_regressor, measure, survey
from .feature_rows import Layout, Row, most_usual
from .named_recordings import blaming, named_recordings
from .notices import about_recording, warn_at_users_line
from .workers import attempt_until_failure


class AEPFeatures(TransformerMixin, BaseEstimator):
    """Deconvolve each recording, and return its coefficients as one row.

    Each recording is fitted by itself, so nothing leaks between rows: `fit` learns
    only the columns. Channels and responses are matched by name. The features are in
    volts, so put a ``StandardScaler`` before any penalised model.

    ``X`` is a list. Each item is a path, a Raw, ``(recording, events)`` with an
    events array or the path of an event file, ``(recording, events, event_id)`` with
    that recording's own names for its codes, or a list of such runs.

    Parameters
    ----------
    estimator : regressor
        One of skaep's, with the recordings' ``sfreq``. It is cloned for each. Its
        ``tmin`` and ``tmax`` may be dicts by response name, or lists in the order of
        ``event_id``; each response then has only the columns of its own window.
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
    ``skaep batch`` gives the same table as ``SubspaceConstrainedLS`` with
    ``basis=LinLogRRCBasis(tail="full")``, which is not that regressor's default.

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
    """

    def __init__(
        self,
        estimator: Any,
        *,
        event_id: EventId = None,
        picks: Any = None,
        n_jobs: int | None = None,
        delay: float = 0.0,
        polarity: Polarity = None,
        stim_channel: str | None = None,
        l_freq: float | None = None,
        h_freq: float | None = None,
        reject: Limit = None,
        flat: Limit = None,
        tstep: float = 1.0,
        reject_by_annotation: bool = True,
        reference: Reference = None,
        blank: Blank = None,
        trigger_mask: TriggerMask = None,
        min_duration: float | None = None,
        regressors: Mapping[str, str] | None = None,
        std: bool = False,
        waves: Waves | None = None,
        p_values: PValues = False,
    ) -> None:
        self.estimator = estimator
        self.event_id = event_id
        self.picks = picks
        self.n_jobs = n_jobs
        self.delay = delay
        self.polarity = polarity
        self.stim_channel = stim_channel
        self.l_freq = l_freq
        self.h_freq = h_freq
        self.reject = reject
        self.flat = flat
        self.tstep = tstep
        self.reject_by_annotation = reject_by_annotation
        self.reference = reference
        self.blank = blank
        self.trigger_mask = trigger_mask
        self.min_duration = min_duration
        self.regressors = regressors
        self.std = std
        self.waves = waves
        self.p_values = p_values

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of release 0.1.0 lack the later parameters, and hold a `Layout` with
        # one set of components for all responses.
        state = AEPFeatures(None).get_params(deep=False) | state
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
        self._learn(self._map(survey, X))
        return self

    def fit_transform(self, X: Any, y: Any = None) -> FloatArray:
        """Do as `fit` and `transform`, opening each recording once."""
        results = self._map(measure, X)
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
        return self._rows(self._map(measure, X))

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
        options = self.get_params(deep=False)
        n_jobs = options.pop("n_jobs")
        model = checked_regressor(options.pop("estimator"))
        check_sound_channels(self.regressors)
        extras, options = Extras.split(options)
        recordings = named_recordings(X)
        tasks = [(runs, model, extras, options) for runs in recordings.values()]
        outcomes = attempt_until_failure(work, tasks, n_jobs)
        results = {}
        for name, outcome in zip(recordings, outcomes, strict=True):
            for notice in outcome.warnings:
                warn_at_users_line(about_recording(notice, name))
            with blaming(name):
                if outcome.error is not None:
                    raise outcome.error
            results[name] = outcome.value
        return results

    def _learn(self, layouts: dict[str, Layout]) -> None:
        usual = most_usual(layouts)
        for name, layout in layouts.items():
            with blaming(name):
                layout.check_matches(layouts[usual], usual)
        self._columns = asdict(layouts[usual])  # built-ins, so that any pickle loads
        self.channels_ = list(layouts[usual].channels)
        self.responses_ = list(layouts[usual].responses)

    def _rows(self, results: dict[str, Row]) -> FloatArray:
        layout, rows = Layout(**self._columns), []
        for name, row in results.items():
            with blaming(name):
                rows.append(layout.arrange(row, "the recordings in fit"))
        return with_names(np.array(rows), self.get_feature_names_out())

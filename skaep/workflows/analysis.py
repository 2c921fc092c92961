"""The one road from opened recordings to `Responses`, which every workflow takes."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..adapters.eeg.channels import as_raws
from ..adapters.events.placement import Placement
from ..adapters.evoked import check_tones, splitter_of
from ..adapters.preparation import Preparation
from ..adapters.source import Source
from ..adapters.windows import column_values, response_windows
from ..core.checks import check_choice
from ..core.exceptions import Notice, RecordingWarning, SkaepWarning
from ..core.window import Window, same_rate
from ..core.wording import addressing, quoted, setting
from ..estimators.bases import Basis, LinLogRRCBasis
from ..estimators.irsa import IRSARegressor
from ..estimators.least_squares import RSLSDRegressor, SubspaceConstrainedLS
from ..estimators.terms import fit_basis
from ..io.stored import Estimate
from ..stats.assessment import assess_result
from .notices import noted_warnings, worth_keeping
from .responses import Responses
from .runs import OpenRun
from .sounds import PlacedSounds
from .sources import source_of


@dataclass(frozen=True, eq=False)
class Analysis:
    """Recordings that have been checked and screened, and the regressor to fit.

    ``summary`` has a row, and ``windows`` an item, for each response. ``settings`` and
    ``warnings`` are what the result will record so far.
    """

    asked: Preparation
    source: Source
    model: Any
    windows: dict[str, Window]
    summary: pd.DataFrame
    settings: dict[str, Any]
    warnings: list[Notice]

    @classmethod
    def of(
        cls, runs: Sequence[OpenRun], asked: Preparation, *, pooled: bool = False
    ) -> Analysis:
        """Do all that comes before the fit. ``pooled`` types share one response."""
        raws = as_raws([run.raw for run in runs])
        sfreq = float(raws[0].info["sfreq"])
        asked = asked.at_rate(sfreq)
        with noted_warnings() as notices:
            model = _regressor(asked, sfreq, sum(raw.n_times for raw in raws))
            source, placed = source_of(runs, asked)
            if pooled:
                source = replace(source, stimulus=source.stimulus.pooled())
            settings = _inputs(runs, asked, placed, source.stimulus)
            if asked.preset and asked.estimator is None:
                usual = asked.tmin, asked.tmax
                tmin, tmax = asked.preset.windows(*usual, source.stimulus, sfreq)
                noise = asked.preset.noise(asked.noise, source.signals.info)
                asked = replace(asked, tmin=tmin, tmax=tmax, noise=noise)
                model.set_params(tmin=tmin, tmax=tmax)
                if noise == "shared":  # IRSA has no such parameter
                    model.set_params(noise=noise)
                if (tmin, tmax) != usual:
                    settings["window_shortened"] = True
            windows, summary = _responses(model, source)
            span = Window.spanning([*windows.values()])
            check_tones(asked.tones, source.signals.info, span, asked.spectrum_window)
        if placed:
            asked = replace(asked, event_id=placed.modelled(asked.event_id))
        settings |= _choices(asked, source.stimulus.names)
        noted = [notice for run in runs for notice in run.warnings]
        noted += worth_keeping(notices)
        return cls(asked, source, model, windows, summary, settings, noted)

    def merged(self, names: Mapping[str, str]) -> Analysis:
        """Return the analysis with one response for the types that get one new name."""
        source = replace(self.source, stimulus=self.source.stimulus.merged(names))
        windows, summary = _responses(model := clone(self.model), source)
        return replace(
            self, source=source, model=model, windows=windows, summary=summary
        )

    def fit(self) -> Responses:
        """Deconvolve, and assess the result if that is asked for."""
        asked, source, model = self.asked, self.source, clone(self.model)
        windows, info = list(self.windows.values()), source.signals.info
        span, quality = Window.spanning(windows), None
        with (
            noted_warnings() as notices,
            addressing(channels=info.ch_names, responses=list(self.windows)),
        ):
            _check_events_are_left(self.summary)
            with source.streamed(span, "Deconvolving", asked.progress) as recording:
                model.fit_recording(recording, for_errors=asked.assess)
            # Free lags hold any tone, so their errors must be kept at the tones too.
            if model._given_basis() is None:
                model.result_ = model.result_.with_tones(asked.tones)
            if asked.assess:
                with source.streamed(span, "Assessing", asked.progress) as recording:
                    quality = assess_result(
                        model.result_, recording, replicates=asked.replicates
                    )
                model.result_ = replace(model.result_, last_pass=None)
        settings = dict(self.settings)
        if isinstance(asked.alpha, str):
            chosen = zip(self.windows, model.alpha_.tolist(), strict=True)
            settings["alpha_chosen"] = dict(chosen)
        estimate = Estimate(
            model.coef_.copy(),
            None if model._given_basis() is None else model.basis_,
            span.first_lag,
            info,
            self.summary,
            settings,
            list(dict.fromkeys([*self.warnings, *worth_keeping(notices)])),
            windows if len(set(windows)) > 1 else None,
            tones=model.result_.problem.terms.tones,
        )
        return Responses(estimate, model, quality)


def basis_for(asked: Preparation) -> Any:
    """Return the basis that these settings fit in, unfitted; None for every lag."""
    if asked.estimator is not None:
        return asked.estimator._given_basis()
    check_choice("method", asked.method, ("subspace", "rslsd", "irsa"))
    if asked.method != "subspace":
        return None
    frequencies = list(asked.tones) or None
    return LinLogRRCBasis(
        asked.samples_per_decade, tail="full", frequencies=frequencies
    )


def _inputs(
    runs: Sequence[OpenRun],
    asked: Preparation,
    placed: PlacedSounds | None,
    stimulus: Placement,
) -> dict[str, Any]:
    """Return what a result records of the files and the stimulus."""
    triggers = placed.triggers if placed else []
    ignored = {k: count for k, count in stimulus.ignored.items() if k not in triggers}
    found = {
        "files": [path.name for run in runs for path in run.files],
        "event_files": [run.event_file.name for run in runs if run.event_file],
        "covariates": asked.covariate_columns,
        "sounds": placed and placed.notes,
        "events_not_modelled": ignored,
        "regressors": stimulus.continuous,
    }
    return {key: value for key, value in found.items() if value}


def _choices(asked: Preparation, names: list[str]) -> dict[str, Any]:
    """Return what a result records of the keywords, with each response's own window."""
    given = asked.settings()
    for key in ("tmin", "tmax"):
        if isinstance(given.get(key), Mapping):
            values = column_values(key, given[key], names)
            given[key] = dict(zip(names, values, strict=True))
    return {key: _plain(value) for key, value in given.items() if value is not None}


def _regressor(asked: Preparation, sfreq: float, n_times: int) -> Any:
    """Return a new regressor, refusing bad parameters before any pass over the EEG."""
    if asked.estimator is not None:
        model = clone(asked.estimator)
        if same_rate(sfreq, model.sfreq):
            return model
        if not isinstance(basis_for(asked), Basis | None):
            raise ValueError(
                f"Its sampling rate is {sfreq:.8g} Hz, but the estimator's basis is an "
                f"array at sfreq={model.sfreq:.8g}. Resample it, or correct sfreq."
            )
        return model.set_params(sfreq=sfreq)
    model = _by_method(asked, sfreq)
    if np.ndim(model.tmin) or np.ndim(model.tmax):
        raise ValueError(
            f"tmin={asked.tmin!r} and tmax={asked.tmax!r} must each be a number, or a "
            "dict by response name such as {'tone': 0.8, 'press': 0.3}."
        )
    model._check_parameters()
    if not isinstance(model.tmin, Mapping) and not isinstance(model.tmax, Mapping):
        window = Window.from_times(model.tmin, model.tmax, sfreq)
        window.check_fits(n_times)
        fit_basis(model._given_basis(), window)
    return model


def _by_method(asked: Preparation, sfreq: float) -> Any:
    method, alpha, noise = asked.method, asked.alpha, asked.noise
    shared = {key: getattr(asked, key) for key in ("tmin", "tmax", "fit_intercept")}
    shared["sfreq"], samples_per_decade = sfreq, asked.samples_per_decade
    if (basis := basis_for(asked)) is not None:
        return SubspaceConstrainedLS(basis=basis, alpha=alpha, noise=noise, **shared)
    if samples_per_decade != LinLogRRCBasis().samples_per_decade:
        warnings.warn(
            SkaepWarning(
                f"{setting('samples_per_decade', samples_per_decade)} has no effect "
                f"with {setting('method', method)}, which estimates every lag.",
                f"Use {setting('method', 'subspace')}.",
            ),
            stacklevel=2,
        )
    if method == "rslsd":
        return RSLSDRegressor(alpha=alpha, noise=noise, **shared)
    if alpha != 0 or noise != "white":
        raise ValueError(
            f"{setting('method', 'irsa')} has no penalty or noise model, but got "
            f"{setting('alpha', alpha)} and {setting('noise', noise)}. Use "
            f"{setting('method', 'rslsd')} or {setting('method', 'subspace')}."
        )
    return IRSARegressor(**shared)


def _responses(model: Any, source: Source) -> tuple[dict[str, Window], pd.DataFrame]:
    """Return each response's window and events, and tell the model of them."""
    names = source.stimulus.names
    windows = response_windows(model.tmin, model.tmax, names, model.sfreq)
    for keyword in ("tmin", "tmax"):
        if isinstance(given := getattr(model, keyword), Mapping):
            model.set_params(**{keyword: column_values(keyword, given, names)})
    if isinstance(alpha := getattr(model, "alpha", 0), str) and alpha == "speech":
        sounds = source.stimulus.continuous
        model.set_params(alpha=[alpha if name in sounds else 0.0 for name in names])
    Window.spanning(windows).check_fits(source.signals.n_times)
    source.check_window(windows)
    summary = source.summary(windows)
    if getattr(model, "isi_bins", None) is not None:
        # Each of Split-IRSA's classes is a response, with the events of its column.
        splitter = splitter_of(model).fit(source.stimulus.X)
        names = splitter.get_feature_names_out(names).tolist()
        columns = np.arange(len(windows)).repeat(len(names) // len(windows))
        windows = [windows[k] for k in columns]
        summary = summary.iloc[columns].set_axis(names)
    return dict(zip(names, windows, strict=True)), summary


def _check_events_are_left(summary: pd.DataFrame) -> None:
    unused = summary[summary["used"] == 0]
    if not len(unused):
        return
    message = (
        f"No event of {quoted(unused.index.tolist())} is left: "
        f"{unused['in_bad_spans'].sum()} lie in bad spans or rejected blocks, and "
        f"{unused['outside'].sum()} outside the data."
    )
    if len(unused) == len(summary):
        raise ValueError(
            f"{message} Check the annotations, {setting('reject')} and "
            f"{setting('flat')}."
        )
    warnings.warn(
        RecordingWarning(
            message,
            f"Such a response is all zeros; leave it out of {setting('event_id')}.",
            responses=unused.index,
        ),
        stacklevel=2,
    )


def _plain(value: Any) -> Any:
    """Return a setting as the built-in types that JSON keeps."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float) else repr(value)

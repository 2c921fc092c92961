"""From MNE recordings to responses in one call."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..adapters.eeg.artefact import Blank
from ..adapters.eeg.channels import Reference, as_raws
from ..adapters.eeg.rejection import Limit
from ..adapters.events.columns import Covariates, Polarity
from ..adapters.events.continuous import Regressors
from ..adapters.events.labels import EventId
from ..adapters.events.triggers import TriggerMask
from ..adapters.source import open_source
from ..adapters.windows import Latency, column_values, with_default
from ..core.checks import check_choice, check_count
from ..core.exceptions import SkaepWarning
from ..core.window import Window
from ..core.wording import setting
from ..estimators.bases import LinLogRRCBasis
from ..estimators.irsa import IRSARegressor
from ..estimators.least_squares import RSLSDRegressor, SubspaceConstrainedLS
from ..estimators.terms import fit_basis
from ..io.stored import Estimate
from .analysis import analyse
from .notices import about_the_result, noted_warnings
from .presets import Preset, taking_preset
from .responses import Responses


@taking_preset
def deconvolve(
    raw: Any,
    events: Any = None,
    event_id: EventId = None,
    tmin: Latency = 0.0,
    tmax: Latency = 1.0,
    *,
    method: Literal["subspace", "rslsd", "irsa"] = "subspace",
    samples_per_decade: float = 40,
    alpha: float | Literal["cv"] = 0.0,
    noise: Literal["white", "colored", "adaptive", "shared"] = "white",
    fit_intercept: bool = True,
    assess: bool = True,
    replicates: int = 0,
    progress: bool | None = None,
    picks: Any = None,
    delay: float = 0.0,
    covariates: Covariates = None,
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
    regressors: Regressors = None,
    preset: str | Preset | None = None,
) -> Responses:
    """Estimate overlapping evoked responses from MNE recordings.

    The recording is read a block at a time, so it need not be preloaded or fit in
    memory. The arguments are not changed.

    Parameters
    ----------
    raw : mne.io.Raw or list of mne.io.Raw
        The recording, or its runs.
    events : array of int, shape (n_events, 3), or a list with one per run
        By default from the stimulus channel, or else from the annotations.
    event_id : dict, list, int, str or None
        The responses, as ``{name: code}``. By default one for each type of event.
    tmin, tmax : float, or dict of response name: float
        The response window in seconds. It must outlast the response, since what
        lies beyond it leaks in. Responses that a dict leaves out take the value under
        ``"*"``, or else the default; ``"<name>/difference"`` follows ``"<name>"``.
    method : {"subspace", "rslsd", "irsa"}
        `SubspaceConstrainedLS` on a lin-log basis with ``tail="full"``, or
        `RSLSDRegressor` or `IRSARegressor`, which estimate every lag.
    samples_per_decade : float
        The resolution of the "subspace" method. Noisier data want less.
    alpha : float or "cv"
        The ridge penalty; not for "irsa". "cv" chooses it by cross-validation, and
        ``settings["alpha_chosen"]`` has it for each response.
    noise : {"white", "colored", "adaptive", "shared"}
        Weight the residual evenly, by frequency, or by frequency and time; not for
        "irsa". "adaptive" gives each channel its own weights. "shared" gives the good
        channels of a type the same, and so suits maps, sources and re-referencing.
    fit_intercept : bool
        Whether each run has an offset.
    assess : bool
        Whether to read the recording again for errors, detection and misfit.
    replicates : int
        The number of parts of the recording to refit for ``quality.replicates``.
    progress : bool, optional
        Whether to show progress bars. By default a slow step shows one in a
        terminal or notebook.
    picks, delay, covariates, polarity, stim_channel : optional
        The channels and the stimulus, as in `make_design`.
    l_freq, h_freq, reject, flat, tstep, reject_by_annotation : optional
        Filtering and rejection, as in `make_design`.
    reference, blank, trigger_mask, min_duration : optional
        The reference, the stimulus artefact and the triggers, as in `make_design`.
    regressors : dict of name: (n_times,) or channel name, optional
        Continuous sounds, as in `make_design`. Their ``nave`` is 1.
    preset : {"abr", "mlr", "cortical", "pathway"}, optional
        Choose ``tmin``, ``tmax``, ``l_freq``, ``h_freq``, ``noise`` and
        ``fit_intercept`` for this response, apart from those that you give. The window
        of events is kept within the interval of an unjittered train, and a low-pass is
        left out if the sampling rate is too low for it. The result's ``settings`` has
        them all.

    Returns
    -------
    Responses
        A mapping of name to ``mne.Evoked``, each on its own window, with ``coef``,
        ``summary``, ``model`` and ``quality``.

    Examples
    --------
    >>> import skaep
    >>> made = skaep.simulate.recording(20, 1000, level=[40, 80], random_state=0)
    >>> responses = skaep.deconvolve(made.to_raw(), event_id=made.event_id, tmax=0.4)
    >>> list(responses), responses["80 dB"].data.shape
    (['40 dB', '80 dB'], (1, 401))
    """
    if replicates != 0:
        check_count("replicates, unless 0,", replicates, at_least=2)
        if not assess:
            raise ValueError(f"replicates={replicates} needs assess=True.")
    raws = as_raws(raw)
    fitting: dict[str, Any] = {
        "method": method,
        "tmin": tmin,
        "tmax": tmax,
        "samples_per_decade": samples_per_decade,
        "alpha": alpha,
        "noise": noise,
        "fit_intercept": fit_intercept,
    }
    preparing: dict[str, Any] = {
        "picks": picks,
        "delay": delay,
        "polarity": polarity,
        "stim_channel": stim_channel,
        "l_freq": l_freq,
        "h_freq": h_freq,
        "reject": reject,
        "flat": flat,
        "tstep": tstep,
        "reject_by_annotation": reject_by_annotation,
        "reference": reference,
        "blank": blank,
        "trigger_mask": trigger_mask,
        "min_duration": min_duration,
    }
    sfreq = raws[0].info["sfreq"]
    about_preset: dict[str, Any] = {}
    if isinstance(preset, Preset):
        about_preset = {"preset": preset.name}
        asked = fitting | preparing | {"regressors": regressors is not None}
        for key, value in preset.settings(asked, sfreq).items():
            (fitting if key in fitting else preparing)[key] = value
    fitting["tmin"] = with_default(fitting["tmin"], 0.0)
    fitting["tmax"] = with_default(fitting["tmax"], 1.0)
    with noted_warnings() as notices:
        model = _regressor(sfreq=float(sfreq), **fitting)
        _check_early(model, sum(item.n_times for item in raws))
        source = open_source(
            raws,
            events,
            event_id,
            covariates=covariates,
            regressors=regressors,
            progress=progress,
            **preparing,
        )
        stimulus, usual = source.stimulus, (fitting["tmin"], fitting["tmax"])
        if isinstance(preset, Preset):
            fitting["noise"] = preset.noise(fitting["noise"], source.signals.info)
            if fitting["noise"] == "shared":
                model.set_params(noise="shared")
            tmin, tmax = preset.windows(*usual, stimulus, sfreq)
            if (tmin, tmax) != usual:
                about_preset["window_shortened"] = True
                fitting |= {"tmin": tmin, "tmax": tmax}
                model.set_params(tmin=tmin, tmax=tmax)
        analysis = analyse(
            model, source, assess=assess, replicates=replicates, progress=progress
        )
    model, windows, names = analysis.model, analysis.windows, stimulus.names

    for key in ("tmin", "tmax"):
        if isinstance(fitting[key], Mapping):
            values = column_values(key, fitting[key], names)
            fitting[key] = dict(zip(names, values, strict=True))
    if isinstance(alpha, str):
        fitting["alpha_chosen"] = dict(zip(names, model.alpha_, strict=True))
    if method != "subspace":
        del fitting["samples_per_decade"]
    files = [Path(name).name for item in raws for name in item.filenames if name]
    given = {
        "files": files or None,
        "event_id": event_id,
        "events_not_modelled": stimulus.ignored or None,
        "regressors": stimulus.continuous or None,
        **about_preset,
        **fitting,
        **preparing,
    }
    settings = {key: _plain(value) for key, value in given.items() if value is not None}
    estimate = Estimate(
        model.coef_.copy(),
        model.basis_ if method == "subspace" else None,
        Window.spanning(windows).first_lag,
        source.signals.info,
        analysis.summary,
        settings,
        about_the_result(notices),
        windows if len(set(windows)) > 1 else None,
    )
    return Responses(estimate, model, analysis.quality)


def _check_early(model: Any, n_times: int) -> None:
    """Refuse bad parameters now, and not after a pass over the recording."""
    if np.ndim(model.tmin) or np.ndim(model.tmax):
        raise ValueError(
            f"tmin={model.tmin!r} and tmax={model.tmax!r} must each be a number, or a "
            "dict by response name such as {'tone': 0.8, 'press': 0.3}."
        )
    model._check_parameters()
    if not isinstance(model.tmin, Mapping) and not isinstance(model.tmax, Mapping):
        window = Window.from_times(model.tmin, model.tmax, model.sfreq)
        window.check_fits(n_times)
        fit_basis(model._given_basis(), window)


def _regressor(
    method: str, samples_per_decade: float, alpha: Any, noise: str, **shared: Any
) -> Any:
    check_choice("method", method, ("subspace", "rslsd", "irsa"))
    if method == "subspace":
        basis = LinLogRRCBasis(samples_per_decade, tail="full")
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


def _plain(value: Any) -> Any:
    """Return a setting as the built-in types that JSON keeps."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float) else repr(value)

"""From recordings to responses in one call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from ..adapters.eeg.artefact import Blank
from ..adapters.eeg.channels import Reference
from ..adapters.eeg.rejection import Limit
from ..adapters.events.columns import Covariates, Polarity
from ..adapters.events.continuous import Regressors
from ..adapters.events.labels import EventId
from ..adapters.preparation import Preparation, Sounds, TriggerMask
from ..adapters.presets import Preset, taking_preset
from ..adapters.windows import Latency
from .analysis import Analysis
from .responses import Responses
from .runs import runs_of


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
    alpha: float | Literal["cv", "speech"] = 0.0,
    noise: Literal["white", "colored", "adaptive", "shared"] = "white",
    fit_intercept: bool = True,
    assess: bool = True,
    replicates: int = 0,
    progress: bool | None = None,
    picks: Any = None,
    delay: float = 0.0,
    covariates: Covariates | str | Sequence[str] = None,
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
    trigger_rest: int | None = None,
    min_duration: float | None = None,
    regressors: Regressors = None,
    preset: str | Preset | None = None,
    sounds: Sounds = None,
    sound_kind: str | Sequence[str] = "envelope",
    sound_channel: int | None = None,
    sfreq: float | None = None,
    unit: str | None = None,
    marker: str | None = None,
    encoding: str | None = None,
    stream: str | None = None,
    event_column: str | None = None,
    onset_column: str | None = None,
    onset_unit: str | None = None,
    event_encoding: str | None = None,
    sound_bands: int | Sequence[float] | None = None,
    frequencies: Sequence[float] | None = None,
    spectrum_window: Sequence[float] | None = None,
) -> Responses:
    """Estimate overlapping evoked responses from MNE recordings or their files.

    The recording is read a block at a time, so it need not be preloaded or fit in
    memory. The arguments are not changed.

    Parameters
    ----------
    raw : mne.io.Raw or path-like, or a list of them
        The recording, or its runs. A file is opened as by `read_recording`.
    events : array of int, shape (n_events, 3), or path-like; or a list with one per run
        MNE events, or a file for `read_events`, whose bad spans are dropped too. By
        default a path's BIDS table, the stimulus channel, or else the annotations.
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
    alpha : float, "cv" or "speech"
        The ridge penalty; not for "irsa". "cv" chooses it by cross-validation. "speech"
        gives continuous sounds that of `RSLSDRegressor`, and events none.
        ``settings["alpha_chosen"]`` then has it for each response.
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
    picks, delay, polarity, stim_channel : optional
        The channels and the stimulus, as in `make_design`.
    covariates : dict, DataFrame, str or list of str, optional
        A value for each event as in `make_design`, or columns of the event table.
    l_freq, h_freq, reject, flat, tstep, reject_by_annotation : optional
        Filtering and rejection, as in `make_design`.
    reference, blank, trigger_mask, trigger_rest, min_duration : optional
        The reference, the stimulus artefact and the triggers, as in `make_design`.
    regressors : dict of name: array or channel name, optional
        Continuous sounds, as in `make_design`: one value a sample, or a column of them
        for each band. Their ``nave`` is 1.
    preset : {"abr", "mlr", "cortical", "pathway", "speech"}, optional
        Choose ``tmin``, ``tmax``, ``l_freq``, ``h_freq``, ``noise`` and
        ``fit_intercept`` for this response, apart from those that you give. The window
        of events is kept within the interval of an unjittered train, and a low-pass is
        left out if the sampling rate is too low for it. The result's ``settings`` has
        them all. "speech" is for the cortical response to a sound's envelope, and
        chooses ``alpha`` in place of noise weights.
    sounds : path-like, list of them, or dict of trigger: path-like, optional
        Continuous sounds in files, which `place_sound` puts at each event of their
        trigger. Without a trigger, give one file for each run or one for all. The
        events that start them get a response only if ``event_id`` asks for it.
    sound_kind : {"envelope", "rectified"} or a list of both
        The regressor that is made of those sounds, and the name of its response.
    sound_channel : int, optional
        The channel of the sound files, from 0. By default their mean.
    sfreq, unit, marker, encoding, stream : optional
        How to read a table of samples or an XDF file, as in `read_recording`.
    event_column, onset_column, onset_unit, event_encoding : optional
        How to read an event file: ``column``, ``onset_column``, ``unit`` and
        ``encoding`` of `read_events`.
    sound_bands : int or list of float, optional
        Split those sounds into bands, as ``bands`` of `sound_regressor` does.
    frequencies : list of float, optional
        The frequencies in hertz of steady-state or frequency-following responses. The
        basis then spans these tones too, noise weights leave them unnotched, and a
        preset leaves out a filter that would remove them.
    spectrum_window : (float, float), optional
        Where `Responses.spectrum` and the report measure those tones, in seconds. By
        default from time zero to the end.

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
    asked = Preparation.of(locals(), besides=("raw", "events"))
    return Analysis.of([run.open(asked) for run in runs_of(raw, events)], asked).fit()

"""From single sweeps to responses."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Literal

import mne
import numpy as np
import pandas as pd

from ..adapters.eeg.channels import channel_kinds
from ..adapters.evoked import check_tones, window_of
from ..adapters.transforms import loaded_epochs
from ..core.assess.errors import Errors, noise_dof
from ..core.assess.hum import is_mains
from ..core.assess.locked import in_parts
from ..core.assess.misfit import NEGLIGIBLE
from ..core.assess.sustained import Line, find_lines
from ..core.basis.tones import check_frequencies
from ..core.checks import check_choice
from ..core.exceptions import RecordingWarning
from ..core.limits import check_size
from ..core.trials.sweeps import SweepAverage, SweepAverager
from ..core.types import BoolArray, FloatArray, IntArray
from ..core.window import FEWEST_LAGS
from ..core.wording import addressing, quoted
from ..estimators.bases import LinLogRRCBasis
from ..estimators.terms import fit_basis
from ..io.stored import Estimate
from ..stats.explanations import sustained_warnings
from ..stats.quality import Quality
from .notices import noted_warnings, worth_keeping
from .responses import Responses

_FEWEST_SWEEPS = 2  # one sweep shows nothing of its noise
_CALIBRATED_SWEEPS = 10  # with fewer, p-values are often far too small


def average_epochs(
    epochs: mne.BaseEpochs,
    *,
    noise: Literal["adaptive", "shared", "white"] = "adaptive",
    samples_per_decade: float = 40,
    picks: Any = None,
    frequencies: Sequence[float] | None = None,
) -> Responses:
    """Average single sweeps, each weighted by its noise, and assess the result.

    Sweeps with heartbeats, blinks or movement count for little, so none need be
    rejected. What alternates with the stimulus's polarity cancels. The response
    keeps its mean size, even if it is weak or its size varies between sweeps. The
    sweeps' responses must not overlap; if they do, use `deconvolve`.

    Sweeps without a baseline keep their offset in the average, but it is no response
    to the tests; see `Quality`. The basis draws an offset with a ripple of a few per
    cent at the ends, so remove a large one before you measure waves.

    Parameters
    ----------
    epochs : mne.Epochs
        The sweeps, with time zero where the sound arrives. They are not changed.
    noise : {"adaptive", "shared", "white"}
        "adaptive" weights each sweep by the inverse of its noise power, on each channel
        apart. That is not linear across channels: an average reference no longer sums
        to zero. "shared" is linear, for maps, sources and re-referencing: a sweep has
        one weight on all good channels of a type, such as EEG. Noise on a single
        channel is then not turned down. A channel in ``info["bads"]`` keeps its own
        weights, and any channel leaves out its own flat sweeps. "white" weights all
        sweeps alike.
    samples_per_decade : float
        The resolution of the lin-log basis. Noisier data want less.
    picks : str or list, optional
        The channels, as MNE picks them; by default the data channels.
    frequencies : list of float, optional
        The frequencies in hertz of sustained responses, for `Responses.spectrum`. The
        basis smooths away any that it is not given, with a warning.

    Returns
    -------
    Responses
        One response for each event type, with ``quality``. ``model`` is None.

    See Also
    --------
    LevelSeries : Takes such responses, or the sweeps, at several levels.
    SequentialTest : Decides from ``quality`` when enough sweeps are in.

    Examples
    --------
    >>> import mne, numpy as np, skaep
    >>> abr = skaep.simulate.pathway_response(np.arange(240) / 20_000)
    >>> sweeps = abr + np.random.default_rng(0).normal(0, 1e-6, (100, 1, 240))
    >>> info = mne.create_info(["Cz"], 20_000, "eeg")
    >>> responses = skaep.average_epochs(mne.EpochsArray(sweeps, info))
    >>> responses["1"].nave, responses.quality.p_value(0.001, 0.01) < 0.001
    (100, array([[ True]]))
    """
    check_choice("noise", noise, ("adaptive", "shared", "white"))
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(
            f"epochs must be mne.Epochs, got {type(epochs).__name__}. Wrap an array of "
            "shape (n_sweeps, n_channels, n_lags) in mne.EpochsArray."
        )
    with noted_warnings() as notices:
        epochs = _picked(epochs, picks)
        data, sfreq = epochs.get_data(copy=False), epochs.info["sfreq"]
        types = _event_types(epochs)
        check_size(n_lags=data.shape[2], n_responses=len(types))
        window = window_of(epochs)
        check_tones(tones := check_frequencies(frequencies, sfreq), epochs.info, window)
        basis, _ = fit_basis(
            LinLogRRCBasis(
                samples_per_decade, tail="full", frequencies=[*tones] or None
            ),
            window,
        )
        assert isinstance(basis, LinLogRRCBasis)
        averager = SweepAverager(basis.components_, _baseline(epochs))
        usable = _usable(data, epochs.ch_names)
        fits: list[list[SweepAverage]] = [[] for _ in epochs.ch_names]
        for group, own in product(_groups(epochs.info, noise), types.values()):
            sweeps, kept = data[np.ix_(own, group)], usable[np.ix_(own, group)]
            found = _average(averager, sweeps, epochs.selection[own], kept, noise)
            for channel, fit in zip(group, found, strict=True):
                fits[channel].append(replace(fit, moves=in_parts(fit.moves)))
        with addressing(channels=epochs.ch_names, responses=list(types)):
            lines = [*_lines(data, types, basis.components_, sfreq)]
            for warning in sustained_warnings(lines, tones):
                warnings.warn(warning, stacklevel=2)
    coef = np.array([[fit.coef for fit in row] for row in fits])
    covariance = np.array([[fit.covariance for fit in row] for row in fits])
    counts = np.array([[fit.n_independent for fit in row] for row in fits])
    # A flat channel has no noise to estimate, and must not set the least count.
    counts = np.where(covariance.any(axis=(2, 3)), counts, len(data))
    rows, has_offset = np.array(basis.components_), epochs.baseline is None
    errors = Errors.independent(window, rows, covariance, noise_dof(counts), has_offset)
    errors = replace(errors, tones=tones, parts=_parts(fits))
    quality = Quality(coef @ rows, errors, has_basis=True)
    settings = {
        "method": "average",
        "tmin": float(epochs.tmin),
        "tmax": float(epochs.tmax),
        "samples_per_decade": float(samples_per_decade),
        "noise": noise,
    } | ({"frequencies": list(tones)} if tones else {})
    summary = _summary(types, usable.sum(axis=1) > 0, data.shape[2] / sfreq)
    estimate = Estimate(
        coef,
        basis,
        window.first_lag,
        epochs.info,
        summary,
        settings,
        worth_keeping(notices),
        shift=window.shift,
        tones=tones,
    )
    return Responses(estimate, None, quality)


def _picked(epochs: mne.BaseEpochs, picks: Any) -> mne.BaseEpochs:
    """Return a copy of the channels that are wanted, checked."""
    epochs = loaded_epochs("epochs", epochs)
    epochs.pick("data" if picks is None else picks, verbose="error")
    if len(epochs.times) < FEWEST_LAGS:
        raise ValueError(
            f"The sweeps have {len(epochs.times)} samples, and need at least "
            f"{FEWEST_LAGS}. Cut longer epochs."
        )
    broken = ~np.isfinite(epochs.get_data(copy=False)).all(axis=(1, 2))
    if broken.any():
        raise ValueError(
            f"{broken.sum()} sweeps hold NaN or infinity, the first being number "
            f"{broken.argmax()} (counting from 0). Leave them out with epochs.drop."
        )
    return epochs


def _event_types(epochs: mne.BaseEpochs) -> dict[str, IntArray]:
    """Return the rows of each event type that has enough sweeps to average."""
    types = {
        str(name): np.flatnonzero(epochs.events[:, 2] == code)
        for name, code in epochs.event_id.items()
    }
    empty = [name for name, rows in types.items() if len(rows) < _FEWEST_SWEEPS]
    if len(empty) == len(types):
        raise ValueError(
            f"No event type has {_FEWEST_SWEEPS} sweeps or more, so the noise is "
            "unknown. Give the single sweeps, not their average."
        )
    few = [n for n, r in types.items() if _FEWEST_SWEEPS <= len(r) < _CALIBRATED_SWEEPS]
    for names, count, outcome in (
        (empty, _FEWEST_SWEEPS, "left out"),
        (few, _CALIBRATED_SWEEPS, "given only rough errors and p-values"),
    ):
        if names:
            cause = f"With fewer than {count} sweeps, {quoted(names)} is {outcome}."
            remedy = "Record more, or see epochs.drop_log for those that were dropped."
            warnings.warn(
                RecordingWarning(cause, remedy, responses=names), stacklevel=2
            )
    return {name: rows for name, rows in types.items() if name not in empty}


def _baseline(epochs: mne.BaseEpochs) -> BoolArray | None:
    if epochs.baseline is None:
        return None
    start, stop = epochs.baseline
    inside = (start <= epochs.times) & (epochs.times <= stop)
    return inside if inside.any() else None


def _usable(data: FloatArray, channels: list[str]) -> BoolArray:
    """Mark (n_sweeps, n_channels), leaving out dropouts, which would seem noiseless."""
    flat = np.ptp(data, axis=2) == 0
    flat &= ~flat.all(axis=0)  # a reference channel is all zeros, and stays so
    if flat.any():
        names = [channels[c] for c in np.flatnonzero(flat.any(axis=0))]
        warnings.warn(
            RecordingWarning(
                f"{flat.any(axis=1).sum()} sweeps are flat on {quoted(names)}, and are "
                "left out there.",
                "Check the recording for dropouts or clipping.",
                channels=names,
            ),
            stacklevel=2,
        )
    return ~flat


def _groups(info: mne.Info, noise: str) -> list[IntArray]:
    """Return the positions of the channels, in groups that share their weights."""
    kinds = np.array(channel_kinds(info) if noise == "shared" else range(info["nchan"]))
    return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]


def _average(
    averager: SweepAverager,
    sweeps: FloatArray,
    numbers: IntArray,
    usable: BoolArray,
    noise: str,
) -> list[SweepAverage]:
    """Average one event type on channels that share their weights.

    ``sweeps`` is (n_sweeps, n_channels, n_lags). ``numbers`` counts stimuli, dropped
    ones too.
    """
    usable = usable | (usable.sum(axis=0) < _FEWEST_SWEEPS)
    # Polarity alternates from one stimulus to the next, or within each type.
    steps = (numbers - numbers[0]) // max(np.gcd.reduce(np.diff(numbers)), 1)
    return averager.average(
        sweeps.swapaxes(0, 1),
        usable.T,
        adaptive=noise != "white",
        alternations=[n % 2 == 1 for n in (steps, np.arange(len(sweeps)))],
    )


def _parts(fits: list[list[SweepAverage]]) -> FloatArray:
    """Return `Errors.parts`. A type with few sweeps is padded with zeros."""
    count = max(len(fit.moves) for fit in fits[0])
    parts = np.zeros((count, len(fits), len(fits[0]), len(fits[0][0].coef)), np.float32)
    for channel, k in np.ndindex(parts.shape[1:3]):
        moves = fits[channel][k].moves
        parts[: len(moves), channel, k] = moves
    return parts


def _lines(
    data: FloatArray, types: dict[str, IntArray], components: FloatArray, sfreq: float
) -> Iterator[Line]:
    """Yield the sustained responses in what a basis leaves of the sweeps."""
    traces = [*product(range(data.shape[1]), enumerate(types.values()))]
    for channel, (k, rows) in traces:
        sweeps = data[rows, channel]
        parts = in_parts(sweeps - sweeps.mean(axis=1, keepdims=True))
        least = np.full((1, 1), NEGLIGIBLE * np.abs(parts.sum(axis=0)).max())
        parts -= parts @ components.T @ components
        for _, *found in find_lines(parts[None], sfreq, least, len(traces)):
            if not is_mains(*found[:2]):  # sweeps are often cut at a steady rate
                yield Line(channel, k, *found)


def _summary(
    types: dict[str, IntArray], usable: BoolArray, seconds: float
) -> pd.DataFrame:
    """Count sweeps under the headings that `deconvolve` has for events."""
    used = np.array([usable[rows].sum() for rows in types.values()])
    lost = np.array([len(rows) for rows in types.values()]) - used
    return pd.DataFrame(
        {
            "used": used,
            "outside": 0,
            "in_bad_spans": lost,
            "seconds_used": used * seconds,
            "seconds_rejected": lost * seconds,
        },
        index=pd.Index(list(types), name="response"),
    )

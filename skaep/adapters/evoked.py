"""From fitted responses back to MNE's Evoked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..core.basis.tones import Tones, check_cycles, check_frequencies, steady_span
from ..core.exceptions import warn_of_input
from ..core.types import FloatArray
from ..core.window import Window, same_rate
from ..core.wording import setting
from ..estimators.split import ISISplitter
from .design import Design


def to_evokeds(model: Any, design: Design) -> dict[str, mne.Evoked]:
    """Return a fitted regressor's responses as Evoked objects.

    Parameters
    ----------
    model : regressor
        One of skaep's regressors, fitted on ``design``.
    design : Design
        Gives the names, the channels and the counts of events.

    Returns
    -------
    dict of str to mne.Evoked
        One per response, on its own window and sharing no memory with the model.
        ``nave`` counts the events with any good sample in their window. Split-IRSA's
        classes are named as by `ISISplitter`, from ``"<name>_isi0"`` on.

    Examples
    --------
    >>> import skaep
    >>> design = skaep.make_design(skaep.simulate.recording(10, 1000).to_raw())
    >>> model = skaep.RSLSDRegressor(0, 0.4, design.sfreq).fit(design.X, design.y)
    >>> skaep.to_evokeds(model, design)["1"].data.shape
    (1, 401)
    """
    check_is_fitted(model, "response_")
    fitted = (len(model.response_), model.n_features_in_)
    expected = (design.info["nchan"], len(design.feature_names))
    if fitted != expected or not same_rate(model.sfreq, design.sfreq):
        raise ValueError(
            f"The model has (channels, features) = {fitted} at {model.sfreq:g} Hz, but "
            f"the design has {expected} at {design.sfreq:g} Hz. Fit it on design.X and "
            "design.y, with sfreq=design.sfreq."
        )
    if getattr(model, "isi_edges_", None) is not None:
        design = _split_by_interval(model, design)
    terms = model.result_.problem.terms
    starts, ends = zip(
        *(term.window.times[[0, -1]] for term in terms.each), strict=True
    )
    names = design.feature_names
    used = design.summary(
        dict(zip(names, starts, strict=True)), dict(zip(names, ends, strict=True))
    )["used"]
    return make_evokeds(
        model.response_, design.info, model.times_[0], used.to_dict(), terms.lags
    )


def splitter_of(model: Any) -> ISISplitter:
    """Return an unfitted splitter that makes and names a Split-IRSA's classes."""
    splitter = ISISplitter(
        model.sfreq, isi_bins=model.isi_bins, n_previous=model.n_previous
    )
    # scikit-learn's global transform_output would ask for a table of a sparse X.
    return splitter.set_output(transform="default")


def _split_by_interval(model: Any, design: Design) -> Design:
    """Give each class of a Split-IRSA model its own column."""
    splitter = splitter_of(model).fit(design.X, runs=design.runs)
    splitter.isi_edges_ = model.isi_edges_
    names = splitter.get_feature_names_out(design.feature_names).tolist()
    X = splitter.transform(design.X, runs=design.runs)
    return replace(
        design, X=X, feature_names=names, n_outside=np.zeros(len(names), int)
    )


def make_evokeds(
    response: FloatArray,
    info: mne.Info,
    tmin: float,
    naves: Mapping[str, int],
    lags: Sequence[slice] | None = None,
) -> dict[str, mne.Evoked]:
    """Copy ``(n_channels, n_responses, n_lags)`` into one Evoked per name.

    ``tmin`` is the latency of the first lag, and ``lags`` are those that each
    response keeps, if not all.
    """
    lags = [slice(None)] * len(naves) if lags is None else lags
    evokeds, sfreq = {}, info["sfreq"]
    for (name, nave), waves, own in zip(
        naves.items(), response.swapaxes(0, 1), lags, strict=True
    ):
        data, start = waves[:, own].copy(), tmin + (own.start or 0) / sfreq
        evokeds[name] = mne.EvokedArray(
            data, info, start, comment=name, nave=int(nave), verbose="error"
        )
        if Window.starting_at(start, 1, sfreq).shift:  # which MNE has rounded away
            evokeds[name].shift_time(start, relative=False)
    return evokeds


def window_of(inst: mne.Evoked | mne.BaseEpochs) -> Window:
    """Return the times of an Evoked or of Epochs, as they are."""
    return Window.starting_at(inst.times[0], len(inst.times), inst.info["sfreq"])


def check_tones(
    tones: Tones, info: mne.Info, window: Window, asked: Sequence[float] | None = None
) -> None:
    """Refuse tones that the samples cannot show, and warn of filtered ones.

    ``asked`` is the ``spectrum_window``.
    """
    if not tones:
        return
    check_frequencies(tones, window.sfreq)
    start, end = steady_span(window, asked)
    check_cycles(tones, end - start)
    low, high = info["highpass"], info["lowpass"]
    if lost := [f"{tone:g}" for tone in tones if not low <= tone <= high]:
        warn_of_input(
            f"The EEG is filtered to {low:g} to {high:g} Hz, which shrinks or "
            f"removes a response at {', '.join(lost)} Hz.",
            f"Widen the band of the filter, {setting('l_freq')} to "
            f"{setting('h_freq')}.",
        )

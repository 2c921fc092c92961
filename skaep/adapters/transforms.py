"""Compressing, filtering and denoising MNE's Evoked and Epochs."""

from __future__ import annotations

import json
from typing import Any, TypeVar

import mne
import numpy as np
from sklearn.base import clone

from ..core.basis.subspace import Subspace
from ..estimators.bases import Basis, LinLogRRCBasis
from ..estimators.denoisers import GSADenoiser, TrialDenoiser
from ..estimators.terms import fit_basis
from .evoked import window_of

Instance = TypeVar("Instance", mne.Evoked, mne.BaseEpochs)

# The first key of a compressed object's description, by which it is known again.
_BASIS_KEY = "skaep_basis"


def filter_by_latency(inst: Instance, basis: Any = None) -> Instance:
    """Low-pass filter each waveform, with a cutoff that falls as latency grows.

    The waveform is projected onto a basis. With the default one, brainstem waves keep
    their full bandwidth, while cortical waves keep only their low frequencies.

    Parameters
    ----------
    inst : mne.Evoked or mne.Epochs
        Responses whose time zero is when the sound arrives.
    basis : basis transformer or array of shape (n_components, n_lags), optional
        By default ``LinLogRRCBasis(tail="full")``. A clone is given the ``sfreq`` and
        ``tmin`` of ``inst``.

    Returns
    -------
    mne.Evoked or mne.Epochs
        A copy with the same times. All but stimulus channels are filtered.

    Examples
    --------
    >>> import mne, numpy as np, skaep
    >>> noise = np.random.default_rng(0).normal(size=(1, 2000))
    >>> evoked = mne.EvokedArray(noise, mne.create_info(["Cz"], 4000.0, "eeg"))
    >>> filtered = skaep.filter_by_latency(evoked).data
    >>> print(filtered[:, :20].std().round(1), filtered[:, 400:].std().round(1))
    0.8 0.2
    """
    result = loaded_waveforms(inst)
    _, subspace = _fitted(basis, result)
    kinds = result.get_channel_types()
    return result.apply_function(
        lambda data: subspace.expand(subspace.compress(data)),
        picks=[index for index, kind in enumerate(kinds) if kind != "stim"],
        channel_wise=False,
    )


def compress(inst: Instance, basis: Any = None) -> Instance:
    """Replace each waveform by its coefficients in a basis.

    MNE needs evenly spaced times, but a basis's components are unevenly spaced. So
    the result's time axis counts components: ``times`` is 0, 1, 2, ... at a nominal
    1 Hz. The latency of each is in ``info["description"]``, which survives averaging
    and FIF files.

    Parameters
    ----------
    inst : mne.Evoked or mne.Epochs
        Responses whose time zero is when the sound arrives.
    basis : basis transformer or array of shape (n_components, n_lags), optional
        As in `filter_by_latency`.

    Returns
    -------
    mne.Evoked or mne.Epochs
        The coefficients of every channel, in its unit. ``info["description"]`` is
        JSON with ``latencies`` in seconds (``frequencies`` in hertz for a
        band-limited basis, and neither for an array), and the original ``sfreq``,
        ``tmin``, ``n_lags`` and ``description``. Annotations are not kept.

    Examples
    --------
    >>> import json, mne, numpy as np, skaep
    >>> info = mne.create_info(["Cz"], 4000.0, "eeg")
    >>> small = skaep.compress(mne.EvokedArray(np.ones((1, 2000)), info))
    >>> latencies = json.loads(small.info["description"])["latencies"]
    >>> small.data.shape, round(latencies[40], 3)
    ((1, 84), 0.039)
    """
    loaded = loaded_waveforms(inst)
    fitted, subspace = _fitted(basis, loaded)
    coef = subspace.compress(loaded.get_data())
    description = _describe(fitted, loaded.info["description"])
    info = mne.Info(
        loaded.info, sfreq=1.0, highpass=0.0, lowpass=0.5, description=description
    )
    if isinstance(loaded, mne.Evoked):
        return mne.EvokedArray(
            coef, info, 0.0, loaded.comment, loaded.nave, loaded.kind, verbose="error"
        )
    return mne.EpochsArray(
        coef,
        info,
        loaded.events,
        event_id=loaded.event_id,
        proj=False,
        on_missing="ignore",
        metadata=loaded.metadata,
        selection=loaded.selection,
        drop_log=loaded.drop_log,
        verbose="error",
    )


def denoise_epochs(
    epochs: mne.BaseEpochs,
    denoiser: TrialDenoiser | None = None,
    *,
    train: mne.BaseEpochs | None = None,
    picks: Any = None,
) -> mne.BaseEpochs:
    """Estimate the response in each single epoch, by filtering out background EEG.

    The noise is learnt from the samples before time zero.

    Parameters
    ----------
    epochs : mne.Epochs
        Epochs that start before time zero. High-pass filter the recording and cut
        them with ``baseline=None``: subtracting the baseline's mean makes the noise
        before time zero look smaller than it is after.
    denoiser : GSADenoiser, SRMDenoiser, SDEMDenoiser or None
        The method; None is ``GSADenoiser``. A clone is given the epochs' ``tmin`` and
        ``sfreq`` and fitted afresh, on all conditions together.
    train : mne.Epochs or None
        Epochs to learn the filter from; by default ``epochs`` themselves. Their times
        must be the same. Channels are matched by name.
    picks : str, list or None
        Channels, as MNE picks them; by default the good data channels.

    Returns
    -------
    mne.Epochs
        A copy with the picked channels, from time zero on.

    Examples
    --------
    >>> import mne
    >>> from skaep import denoise_epochs, simulate
    >>> made = simulate.recording(200, 250, (0.8, 1), noise="white", noise_std=2e-6)
    >>> epochs = mne.Epochs(made.to_raw(), made.events, tmax=0.4, baseline=None)
    >>> denoised = denoise_epochs(epochs)
    >>> denoised.ch_names, float(denoised.tmin)
    (['EEG 001'], 0.0)
    """
    result = loaded_epochs("epochs", epochs)
    result.pick("data" if picks is None else picks, exclude="bads")
    sfreq = result.info["sfreq"]
    if denoiser is None:
        denoiser = GSADenoiser(result.tmin, sfreq)
    if not isinstance(denoiser, TrialDenoiser):
        raise TypeError(
            "denoiser must be an instance such as GSADenoiser(epochs.tmin, "
            f'epochs.info["sfreq"]), got {denoiser!r}.'
        )
    source = result if train is None else _matched(train, result)
    fitted = clone(denoiser).set_params(tmin=result.tmin, sfreq=sfreq)
    # Arrays are needed, whatever scikit-learn's global transform_output is.
    fitted.set_output(transform="default").fit(source.get_data(result.ch_names))
    estimates = fitted.transform(result.get_data(copy=False))
    result.crop(tmin=result.times[-len(fitted.times_)], verbose=False)
    return result.apply_function(lambda _: estimates, picks="all", channel_wise=False)


def loaded_epochs(name: str, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Return a copy of the epochs in memory. ``name`` is their argument's name."""
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(
            f"{name} must be mne.Epochs, got {type(epochs).__name__}. For an array, "
            "use a denoiser's fit_transform."
        )
    loaded = epochs.copy().load_data()
    if not len(loaded):
        raise ValueError(f"{name} is empty. Its drop_log tells why each was dropped.")
    return loaded


def loaded_waveforms(inst: Any) -> Any:
    """Return a copy in memory, refusing anything that does not hold waveforms."""
    if not isinstance(inst, mne.Evoked | mne.BaseEpochs):
        raise TypeError(
            f"inst must be an mne.Evoked or mne.Epochs, got {type(inst).__name__}. For "
            "an array, use a basis's transform and inverse_transform."
        )
    if (inst.info["description"] or "").startswith(f'{{"{_BASIS_KEY}"'):
        raise ValueError(
            "inst holds coefficients from compress, not waveforms. Give the original."
        )
    return inst.copy() if isinstance(inst, mne.Evoked) else loaded_epochs("inst", inst)


def _fitted(basis: Any, inst: Any) -> tuple[Basis, Subspace]:
    """Fit a copy of the basis to the times of ``inst``."""
    given = LinLogRRCBasis(tail="full") if basis is None else basis
    fitted, subspace = fit_basis(given, window_of(inst))
    assert fitted is not None and subspace is not None
    return fitted, subspace


def _describe(basis: Basis, earlier: str | None) -> str:
    """Record, as JSON, what the coefficients stand for and the earlier description."""
    places = {
        name: getattr(basis, f"{name}_").tolist()
        for name in ("latencies", "frequencies")
        if hasattr(basis, f"{name}_")
    }
    window = {"sfreq": basis.sfreq, "tmin": basis.tmin, "n_lags": basis.n_features_in_}
    return json.dumps(
        {_BASIS_KEY: type(basis).__name__, **window, **places, "description": earlier}
    )


def _matched(train: mne.BaseEpochs, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Load the training epochs, if they have the channels and times of the others."""
    train = loaded_epochs("train", train)
    good = set(train.ch_names) - set(train.info["bads"]).difference(epochs.info["bads"])
    if missing := [name for name in epochs.ch_names if name not in good]:
        raise ValueError(
            f"The channels {missing} are missing or marked bad in train. Leave them "
            "out with picks."
        )
    if train.times.shape != epochs.times.shape or not np.allclose(
        train.times, epochs.times, atol=0.01 / epochs.info["sfreq"]
    ):
        spans = [
            f"{part.tmin:g} to {part.tmax:g} s at {part.info['sfreq']:g} Hz"
            for part in (train, epochs)
        ]
        raise ValueError(
            f"train covers {spans[0]} and epochs {spans[1]}. Cut both alike."
        )
    return train

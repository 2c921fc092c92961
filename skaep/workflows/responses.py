"""The result of a deconvolution."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
import pandas as pd

from ..adapters.evoked import make_evokeds
from ..adapters.presets import BY_PRESET, usual_waves
from ..core.basis.tones import check_frequencies
from ..core.exceptions import Notice, SkaepWarning
from ..core.types import FloatArray
from ..core.window import SAME_TIME
from ..core.wording import quoted, setting, worded
from ..io.files import atomic_path
from ..io.stored import Estimate, read_stored, write_estimate
from ..stats.detection import SIGNIFICANCE, Windows, detection_table
from ..stats.group import GroupQuality
from ..stats.measures import Measured
from ..stats.waves.finding import patterns_in, wave_table
from ..stats.waves.presets import Waves, patterns_of
from .contrast import contrast_of
from .corrections import with_baseline, with_reference
from .notices import warn_at_users_line
from .scoring import score_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..stats.quality import Quality

# Hertz. The brainstem's waves are about 1 ms apart, so a lower low-pass merges them.
_LOWEST_BRAINSTEM_EDGE = 500
_ROUNDING = 1e-9  # of a waveform: what another computer may change in it


class Responses(Mapping[str, mne.Evoked]):
    """A mapping from each response's name to its ``mne.Evoked``.

    It comes from `deconvolve`, `average_epochs`, `grand_average` or `read_responses`.
    Each Evoked has its own window. Changing one in place does not change what is
    measured, saved, compared, plotted or reported, and those warn of it. Use
    `set_eeg_reference` and `apply_baseline`, which carry the errors along.

    Attributes
    ----------
    coef : dict of str to ndarray, shape (n_channels, n_components)
        Each response's coefficients in volts; its waveform if there is no basis.
    basis : LinLogRRCBasis, list of them, or None
        The fitted basis of the coefficients; one a response if their windows differ.
    summary : pandas.DataFrame
        The events and seconds used and lost, as from `Design.summary`.
    settings : dict
        The settings of the analysis.
    warnings : list of Notice
        The warnings that it gave: texts that also have each warning's fields.
    model : regressor or None
        The fitted regressor; None unless they come straight from `deconvolve`.
    quality : Quality or None
        Errors and detection, with responses in this mapping's order; None if not
        assessed, or if saved without errors.

    Examples
    --------
    >>> import skaep
    >>> raw = skaep.simulate.recording(20, 1000, random_state=0).to_raw()
    >>> responses = skaep.deconvolve(raw, event_id={"click": 1}, tmax=0.4)
    >>> responses
    <Responses | 'click' | 1 channel(s), 0 to 0.4 s, 57 coefficients each>
    >>> responses["click"].data.shape, responses.coef["click"].shape
    ((1, 401), (1, 57))
    """

    def __init__(
        self, estimate: Estimate, model: Any = None, quality: Quality | None = None
    ) -> None:
        self._hold(estimate, model, quality)

    def _hold(self, estimate: Estimate, model: Any, quality: Quality | None) -> None:
        self._estimate = estimate
        self._evokeds = self._as_fitted()
        self.coef = {name: estimate.coef_of(k).copy() for k, name in enumerate(self)}
        self.basis = estimate.basis
        self.summary = estimate.summary.copy()
        self.settings = dict(estimate.settings)
        self.warnings = list(estimate.warnings)
        self.model = model
        self.quality = quality

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of release 0.2.0 and before hold the warnings as plain text.
        notices = [Notice.of(text) for text in state["warnings"]]
        vars(self).update(state, warnings=notices)

    def _as_fitted(self) -> dict[str, mne.Evoked]:
        estimate = self._estimate
        evokeds: dict[str, mne.Evoked] = {}
        for k, (name, nave) in enumerate(
            zip(estimate.names, estimate.naves, strict=True)
        ):
            waveform, tmin = estimate.waveform_of(k), estimate.window_of(k).times[0]
            evokeds |= make_evokeds(
                waveform[:, None], estimate.info, tmin, {name: nave}
            )
        return evokeds

    def _fitted(self) -> Estimate:
        """Return what was fitted, and warn if an Evoked has been changed since."""
        estimate = self._estimate
        if edited := [
            name
            for k, name in enumerate(self)
            if _is_edited(self._evokeds[name], estimate, k)
        ]:
            warn_at_users_line(
                SkaepWarning(
                    f"The Evoked of {quoted(edited)} was changed in place, and that "
                    "change is ignored: this uses the responses as they were fitted.",
                    "Use responses.set_eeg_reference and responses.apply_baseline. "
                    "Filter, mark bad channels and set a montage before the analysis, "
                    "or change a copy of the Evoked.",
                    responses=edited,
                )
            )
        return estimate

    def __getitem__(self, name: str) -> mne.Evoked:
        if name not in self._evokeds:
            raise KeyError(f"{name!r} is not among the responses, {quoted([*self])}.")
        return self._evokeds[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._evokeds)

    def __len__(self) -> int:
        return len(self._evokeds)

    def __repr__(self) -> str:
        estimate, described = self._estimate, {}
        for k, name in enumerate(self):
            first, last = estimate.window_of(k).times[[0, -1]]
            size = estimate.coef_of(k).shape[1]
            described[name] = f"{first:.4g} to {last:.4g} s, {size} coefficients"
        kinds = set(described.values())
        if len(kinds) == 1:
            detail = f", {kinds.pop()} each"
        else:
            listed = [f" | {name!r}: {text}" for name, text in described.items()]
            detail = "".join(listed[:4]) + " | ..." * (len(listed) > 4)
        return (
            f"<Responses | {quoted([*self])} | {len(estimate.coef)} channel(s){detail}>"
        )

    def copy(self) -> Responses:
        """Return a copy, to change while these stay as they are.

        Returns
        -------
        Responses
            With Evoked objects of its own.
        """
        copied = copy(self)
        for name in ("_evokeds", "coef", "summary", "settings", "warnings"):
            setattr(copied, name, deepcopy(getattr(self, name)))
        return copied

    def set_eeg_reference(self, ref_channels: Any = "average", **options: Any) -> Self:
        """Re-reference the responses and their errors, in place as MNE does.

        The errors of one recording follow from how its channels' noise goes together,
        which is known to about a tenth. ``deconvolve(reference=...)`` is more exact,
        and under ``noise="adaptive"`` less noisy too.

        Parameters
        ----------
        ref_channels, **options
            As in ``mne.Evoked.set_eeg_reference``. A projector is applied at once.

        Returns
        -------
        Responses
            These, changed; use `copy` first to keep the old ones. ``model`` is then
            None.

        Examples
        --------
        >>> import skaep
        >>> made = skaep.simulate.recording(30, 250, n_channels=3, random_state=0)
        >>> responses = skaep.deconvolve(made.to_raw(), tmax=0.4)
        >>> referred = responses.copy().set_eeg_reference(["EEG 003"])
        >>> (referred.quality.residual_noise() > 0).ravel().tolist()
        [True, True, False]
        """
        return self._become(
            *with_reference(self._fitted(), self.quality, ref_channels, **options)
        )

    def apply_baseline(
        self, baseline: tuple[float | None, float | None] | None = (None, 0)
    ) -> Self:
        """Subtract each response's mean over a baseline, in place as MNE does.

        The baseline's own noise is added to the errors, and a constant to the basis.

        Parameters
        ----------
        baseline : (float or None, float or None)
            Its start and end in seconds, where None is an end of the response.

        Returns
        -------
        Responses
            These, changed, as in `set_eeg_reference`.

        Examples
        --------
        >>> import skaep
        >>> raw = skaep.simulate.recording(30, 250, random_state=0).to_raw()
        >>> responses = skaep.deconvolve(raw, tmin=-0.1, tmax=0.4).apply_baseline()
        >>> bool(abs(responses.mean_amplitude(-0.1, 0)["amplitude"][0]) < 1e-15)
        True
        """
        if baseline is None:
            return self
        return self._become(*with_baseline(self._fitted(), self.quality, baseline))

    def _become(self, estimate: Estimate, quality: Quality | None) -> Self:
        self._hold(estimate, None, quality)
        return self

    def coef_table(self) -> pd.DataFrame:
        """Return the coefficients as a table with one row each.

        Returns
        -------
        pandas.DataFrame
            Columns ``response``, ``channel``, ``component`` (from 0), ``latency``
            (seconds) and ``coefficient`` (volts).
        """
        return _coefficient_table(self._fitted())

    def waves(self, waves: Waves = BY_PRESET) -> pd.DataFrame:
        """Measure the waves of every response on every channel.

        Parameters
        ----------
        waves : str, list of str or mapping
            A preset of `find_waves`, such as ``"abr"``, ``"mlr"`` or ``"cortical"``;
            a list of presets; ``"all"`` for an adult's whole pathway; or your own
            windows. By default those of the analysis's preset, or else ``"abr"``. A set
            is left out for a response that is too short or too coarsely sampled to
            show it, with a warning if nothing is left. The names assume that the
            vertex is positive, which a mastoid channel may not be.

        Returns
        -------
        pandas.DataFrame
            ``channel``, ``response`` and the columns of `find_waves`, in seconds and
            volts. Without ``quality``, any clear peak counts, even one of noise.

        Examples
        --------
        >>> import skaep
        >>> raw = skaep.simulate.recording(30, 500, random_state=0).to_raw()
        >>> table = skaep.deconvolve(raw, tmax=0.4).waves("cortical")
        >>> table["wave"].tolist()
        ['P1', 'N1', 'P2']
        """
        if waves is BY_PRESET:
            waves = usual_waves(self._estimate.settings, waves)
        _warn_if_unseen(self._fitted(), waves)
        return wave_table(self._as_fitted(), self.quality, waves)

    def detection(
        self,
        windows: Windows | None = None,
        *,
        waves: Waves | None = None,
        correction: str | None = None,
        significance: float = SIGNIFICANCE,
    ) -> pd.DataFrame:
        """Test whether each response is present, on each channel and in each window.

        Parameters
        ----------
        windows : (tmin, tmax), list of them, or mapping from names to them, optional
            Where to test, in seconds. Choose them before looking at the responses.
            By default the whole response, and the spans of ``waves``. The whole starts
            at time 0, or after the stimulus artefact, at 1 ms, if it can show an ABR.
        waves : str, list of str or mapping, optional
            As in `report`. It chooses the windows if ``windows`` is None.
        correction : {None, "holm", "bonferroni", "fdr"}
            How to allow for testing each response on several channels and in several
            windows. Holm's and Bonferroni's methods limit the chance of any false
            detection of a response, and ``"fdr"`` (Benjamini-Hochberg) their share.
        significance : float
            A response is detected where ``p_value`` is below this.

        Returns
        -------
        pandas.DataFrame
            ``channel``, ``response``, ``window``, ``tmin`` and ``tmax``;
            ``residual_noise`` (volts), ``fmp``, ``p_uncorrected`` and ``snr`` (dB), as
            in `Quality`; ``p_value`` after any correction, and ``detected``.

        Examples
        --------
        >>> import skaep
        >>> raw = skaep.simulate.recording(30, 500, random_state=0).to_raw()
        >>> responses = skaep.deconvolve(raw, tmax=0.4)
        >>> responses.detection({"N1-P2": (0.07, 0.25)})["detected"].tolist()
        [True]
        """
        if self.quality is None:
            raise ValueError(
                "Detection needs the responses' errors, and these have none: they were "
                f"made with {setting('assess', False)}, or read from a file that holds "
                f"no errors. Deconvolve the recording with {setting('assess', True)}."
            )
        settings = self._fitted().settings
        return detection_table(
            self._as_fitted(),
            self.quality,
            windows,
            waves=usual_waves(settings) if waves is None else waves,
            correction=correction,
            significance=significance,
        )

    def mean_amplitude(self, tmin: float, tmax: float) -> pd.DataFrame:
        """Measure each response's mean between two latencies.

        Parameters
        ----------
        tmin, tmax : float
            The latencies in seconds, rounded to samples and included. Choose them
            before looking at the responses.

        Returns
        -------
        pandas.DataFrame
            ``channel``, ``response``, ``amplitude`` and its standard error ``std``
            (volts), and the uncorrected ``p_value`` of its being zero. The last two are
            NaN without ``quality``. Sweeps that had no baseline keep their offset in
            the mean, until `apply_baseline` removes it.

        Examples
        --------
        >>> import skaep
        >>> made = skaep.simulate.recording(60, 500, (0.2, 0.4), random_state=0)
        >>> responses = skaep.deconvolve(made.to_raw(), preset="cortical")
        >>> n1 = responses.mean_amplitude(0.08, 0.12)
        >>> bool(n1["amplitude"][0] < 0), bool(n1["p_value"][0] < 0.05)
        (True, True)
        """
        return self._measured().mean_amplitude(tmin, tmax)

    def spectrum(
        self,
        tmin: float | None = None,
        tmax: float | None = None,
        frequencies: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Measure sustained responses, as ``amplitude * cos(2 pi f t + phase)``.

        Parameters
        ----------
        tmin, tmax : float, optional
            Where the response is steady, in seconds. By default the analysis's
            ``spectrum_window``, or else from time zero to the end. The amplitude is the
            mean over this span, so leave out any silence.
        frequencies : list of float, optional
            In hertz; by default those of the analysis. One that the basis has smoothed
            away is refused.

        Returns
        -------
        pandas.DataFrame
            ``channel``, ``response``, ``frequency``, the peak ``amplitude`` (volts),
            ``phase`` (radians, at time zero), ``amplitude_std``, and the uncorrected
            ``p_value`` of there being no such tone. The last two are NaN without
            ``quality``. Noise alone gives an amplitude of about 1.25 errors.

        Examples
        --------
        >>> import mne, numpy as np, skaep
        >>> tone = 1e-6 * np.cos(2 * np.pi * 40 * np.arange(500) / 500)
        >>> sweeps = tone + np.random.default_rng(0).normal(0, 2e-6, (100, 1, 500))
        >>> epochs = mne.EpochsArray(sweeps, mne.create_info(["Cz"], 500, "eeg"))
        >>> row = skaep.average_epochs(epochs, frequencies=[40]).spectrum().iloc[0]
        >>> print(round(1e6 * row["amplitude"], 1), row["p_value"] < 0.001)
        1.0 True
        """
        estimate = self._estimate
        own = [*filter(None, estimate.tones)]
        frequencies = own if frequencies is None else frequencies
        if not (tones := check_frequencies(frequencies, estimate.info["sfreq"])):
            raise ValueError(
                "There is no frequency to measure. Analyse the data with those of the "
                f"stimulus, as in {setting('frequencies', [40, 45])}."
            )
        start, end = estimate.settings.get("spectrum_window", (None, None))
        return self._measured().spectrum(
            start if tmin is None else tmin, end if tmax is None else tmax, tones
        )

    def _measured(self) -> Measured:
        estimate = self._fitted()
        names = estimate.info.ch_names, estimate.names
        return Measured(estimate.response(), estimate.terms(), self.quality, *names)

    def contrast(
        self, weights: Mapping[str, float] | str, *, name: str | None = None
    ) -> Responses:
        """Return a weighted sum of responses, such as a difference, with its errors.

        Responses that overlap have correlated errors, and this allows for that. A
        contrast of a `grand_average` is made within each person, as in a paired test.

        Parameters
        ----------
        weights : mapping of str to float, or str
            The weight of each response in the sum. Others are left out. Or a
            difference, such as ``"deviant-standard"``.
        name : str, optional
            What to call it; by default its formula, such as ``"deviant - standard"``.

        Returns
        -------
        Responses
            One response, with ``quality`` if these have it. If the responses have
            different windows, it covers the times that they share and has no basis.

        Examples
        --------
        >>> import skaep
        >>> made = skaep.simulate.recording(60, 500, level=[80, 20], random_state=0)
        >>> both = skaep.deconvolve(made.to_raw(), event_id=made.event_id, tmax=0.4)
        >>> difference = both.contrast({"80 dB": 1, "20 dB": -1})
        >>> list(difference), difference.quality.p_value(0.01, 0.3) < 0.05
        (['80 dB - 20 dB'], array([[ True]]))
        """
        estimate, quality = contrast_of(self._fitted(), self.quality, weights, name)
        return Responses(estimate, None, quality)

    def score(
        self,
        raw: Any,
        events: Any = None,
        *,
        band: tuple[float, float] | None = None,
        **keywords: Any,
    ) -> pd.DataFrame:
        """Correlate held-out EEG with what the responses predict for its stimulus.

        The recording is filtered, referenced and screened as the fitted one was.

        Parameters
        ----------
        raw, events
            Other runs, as in `deconvolve`.
        band : (float, float), optional
            Band-pass the EEG and the prediction first, in hertz. (1, 8) is usual for
            speech.
        **keywords
            Those runs' own ``regressors``, ``sounds`` or ``covariates``, and any other
            keyword of `deconvolve` that prepares them.

        Returns
        -------
        pandas.DataFrame
            ``run`` (from 0), ``channel`` and Pearson's ``correlation``, which is NaN
            for a flat channel.

        Examples
        --------
        >>> import skaep
        >>> raw = skaep.simulate.recording(
        ...     60, 250, (0.2, 0.4), noise_std=2e-6, random_state=0
        ... ).to_raw()
        >>> responses = skaep.deconvolve(raw.copy().crop(0, 30), tmax=0.4)
        >>> table = responses.score(raw.crop(30), band=(1, 8))
        >>> bool(table["correlation"].mean() > 0.3)
        True
        """
        return score_table(self._fitted(), raw, events, band, keywords)

    def by_person(self, name: str | None = None) -> FloatArray:
        """Return each person's waveforms in a `grand_average`.

        Parameters
        ----------
        name : str, optional
            The response, which is needed if there are several.

        Returns
        -------
        ndarray of shape (n_people, n_lags, n_channels)
            In volts, as ``mne.stats.spatio_temporal_cluster_1samp_test`` takes them.
        """
        if not isinstance(self.quality, GroupQuality):
            raise ValueError(
                "These responses hold no separate people. Use the result of "
                "grand_average, and save it with its errors."
            )
        name = next(iter(self)) if name is None and len(self) == 1 else name
        if name is None or name not in self:
            raise KeyError(f"name must be one of {quoted([*self])}, got {name!r}.")
        k, estimate = list(self).index(name), self._fitted()
        return np.array(
            [
                replace(estimate, coef=coef).waveform_of(k).T
                for coef in self.quality.people
            ]
        )

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        errors: bool = True,
    ) -> None:
        """Write the responses, their errors, channels, summary and settings to a file.

        An interrupted write leaves an earlier file whole.

        Parameters
        ----------
        path : path-like
            The file, by convention ending in ``.npz``.
        overwrite : bool
            Whether it may replace an existing file.
        errors : bool
            Whether to keep ``quality``, which for a grand average holds each person's
            responses. Without it the file is far smaller.
        """
        quality = self.quality if errors else None
        write_estimate(self._fitted(), path, overwrite=overwrite, quality=quality)

    def plot(self, *, picks: Any = None, ax: Axes | None = None) -> Figure:
        """Plot the responses, with their error bands if they were assessed.

        Parameters
        ----------
        picks : str or list of str, optional
            The channels to show.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ..viz import plot_responses

        return plot_responses(
            Responses(self._fitted()), quality=self.quality, picks=picks, ax=ax
        )

    def plot_spectrum(
        self,
        tmin: float | None = None,
        tmax: float | None = None,
        frequencies: Sequence[float] | None = None,
        *,
        picks: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Plot the amplitudes of `spectrum`, with their errors and which are detected.

        Parameters
        ----------
        tmin, tmax, frequencies : optional
            As in `spectrum`.
        picks : str or list of str, optional
            The channels to show. Of more than six, the clearest is shown.
        ax : matplotlib.axes.Axes, optional
            Where to draw one channel.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ..viz.spectrum import draw_tones
        from ..viz.traces import gather

        traces = gather(self._as_fitted(), self.quality, picks)
        return draw_tones(self.spectrum(tmin, tmax, frequencies), traces, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        waves: Waves | None = None,
        contrasts: Sequence[Mapping[str, float] | str] = (),
    ) -> None:
        """Write a self-contained HTML page on the responses and their analysis.

        Parameters
        ----------
        path : path-like
            The file, ending in ``.html``.
        overwrite : bool
            Whether it may replace an existing file.
        waves : str, list of str or mapping, optional
            The waves to name and the windows to test, as in `waves`. By default those
            of the analysis's preset, or else an adult's whole pathway.
        contrasts : list, optional
            Also show and test these, each as `contrast` takes it.
        """
        from ..viz.report import render_report

        fitted = Responses(self._fitted(), None, self.quality)
        each = [contrasts] if isinstance(contrasts, str | Mapping) else contrasts
        with atomic_path(path, overwrite=overwrite) as scratch:
            page = render_report(
                fitted,
                quality=self.quality,
                tables={"Events": self.summary},
                warnings=self.warnings,
                settings=self.settings,
                waves=waves,
                contrasts=[fitted.contrast(weights) for weights in each],
            )
            scratch.write_text(page, encoding="utf-8")


def read_responses(path: str | os.PathLike[str]) -> Responses:
    """Read the file that `Responses.save` wrote.

    Parameters
    ----------
    path : path-like
        The file. One that is truncated, damaged, of another kind or from a newer
        format raises ``ValueError``. Nothing in it is executed.

    Returns
    -------
    Responses
        As they were saved, with ``model`` None.

    Examples
    --------
    >>> import pathlib, tempfile, skaep
    >>> raw = skaep.simulate.recording(20, 1000, random_state=0).to_raw()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "responses.npz")
    ...     skaep.deconvolve(raw, tmax=0.4, assess=False).save(path)
    ...     list(skaep.read_responses(path))
    ['1']
    """
    estimate, quality = read_stored(path)
    return Responses(estimate, None, quality)


def _is_edited(evoked: mne.Evoked, estimate: Estimate, response: int) -> bool:
    """Tell whether an Evoked's samples, times or channels are no longer as fitted."""
    waveform, info = estimate.waveform_of(response), estimate.info
    if evoked.data.shape != waveform.shape:
        return True
    size = np.abs(waveform).max(axis=1, keepdims=True)
    now, then = ([channel["loc"] for channel in x["chs"]] for x in (evoked.info, info))
    return bool(
        (np.abs(evoked.data - waveform) > _ROUNDING * size).any()
        or abs(evoked.tmin - estimate.window_of(response).times[0]) > SAME_TIME
        or (evoked.ch_names, evoked.info["bads"]) != (info.ch_names, info["bads"])
        or len(evoked.info["projs"]) != len(info["projs"])
        or not np.array_equal(now, then, equal_nan=True)
    )


def _coefficient_table(estimate: Estimate) -> pd.DataFrame:
    """Return the table of `Responses.coef_table`."""
    tables = []
    for k, name in enumerate(estimate.names):
        coef = estimate.coef_of(k)
        table = pd.MultiIndex.from_product(
            [[name], estimate.info.ch_names, range(coef.shape[1])],
            names=["response", "channel", "component"],
        ).to_frame(index=False)
        latencies = estimate.latencies_of(k)[table["component"]]
        tables.append(table.assign(latency=latencies, coefficient=coef.ravel()))
    return pd.concat(tables, ignore_index=True)


def _warn_if_unseen(estimate: Estimate, waves: Waves) -> None:
    """Say why none of the responses can show these waves, and which they can show."""
    windows = [estimate.window_of(k) for k in range(len(estimate.names))]
    h_freq = estimate.settings.get("h_freq")
    is_smooth = bool(h_freq and h_freq < _LOWEST_BRAINSTEM_EDGE)

    def shown(sought: Waves, *, filtered: bool = is_smooth) -> bool:
        found = [each for w in windows for each in patterns_in(sought, w.times)]
        return any(not (filtered and each.is_brainstem) for each in found)

    if shown(waves):
        return
    names = ", ".join(wave.name for each in patterns_of(waves) for wave in each.waves)
    if shown(waves, filtered=False):
        cause = f"The low-pass at {h_freq:g} Hz has removed waves {names}."
    else:
        span = estimate.span
        cause = (
            f"The table is empty: responses from {span.times[0]:.4g} to "
            f"{span.times[-1]:.4g} s at {span.sfreq:g} Hz are too short or too "
            f"coarsely sampled to show waves {names}."
        )
    others = [setting("waves", x) for x in ("abr", "mlr", "cortical") if shown(x)]
    if (usual := setting("waves", usual_waves(estimate.settings))) in others:
        others = [usual]
    others = others or [
        worded(
            "your own windows, as waves={'peak': (tmin, tmax)}",
            command="other waves, or a window that holds these",
        )
    ]
    warnings.warn(SkaepWarning(cause, f"Ask for {' or '.join(others)}."), stacklevel=3)

"""The result of a deconvolution."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ..adapters.evoked import make_evokeds
from ..adapters.presets import BY_PRESET, usual_waves
from ..core.exceptions import Notice, SkaepWarning
from ..core.types import FloatArray
from ..core.wording import quoted, setting, worded
from ..io.files import atomic_path
from ..io.stored import Estimate, read_stored, write_estimate
from ..stats.detection import SIGNIFICANCE, Windows, detection_table
from ..stats.group import GroupQuality
from ..stats.waves.finding import patterns_in, wave_table
from ..stats.waves.presets import Waves, patterns_of
from .contrast import contrast_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..stats.quality import Quality

# Hertz. The brainstem's waves are about 1 ms apart, so a lower low-pass merges them.
_LOWEST_BRAINSTEM_EDGE = 500


class Responses(Mapping[str, mne.Evoked]):
    """A mapping from each response's name to its ``mne.Evoked``.

    It comes from `deconvolve`, `average_epochs`, `grand_average` or `read_responses`.
    Each Evoked has its own window. Changing one in place does not change the
    coefficients, nor what is saved, compared, plotted or reported.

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

    def coef_table(self) -> pd.DataFrame:
        """Return the coefficients as a table with one row each.

        Returns
        -------
        pandas.DataFrame
            Columns ``response``, ``channel``, ``component`` (from 0), ``latency``
            (seconds) and ``coefficient`` (volts).
        """
        return _coefficient_table(self._estimate)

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
        _warn_if_unseen(self._estimate, waves)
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
        return detection_table(
            self._as_fitted(),
            self.quality,
            windows,
            waves=usual_waves(self._estimate.settings) if waves is None else waves,
            correction=correction,
            significance=significance,
        )

    def contrast(
        self, weights: Mapping[str, float], *, name: str | None = None
    ) -> Responses:
        """Return a weighted sum of responses, such as a difference, with its errors.

        Responses that overlap have correlated errors, and this allows for that. A
        contrast of a `grand_average` is made within each person, as in a paired test.

        Parameters
        ----------
        weights : mapping of str to float
            The weight of each response in the sum. Others are left out.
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
        estimate, quality = contrast_of(self._estimate, self.quality, weights, name)
        return Responses(estimate, None, quality)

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
        k, estimate = list(self).index(name), self._estimate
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
        write_estimate(self._estimate, path, overwrite=overwrite, quality=quality)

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
            Responses(self._estimate), quality=self.quality, picks=picks, ax=ax
        )

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        waves: Waves | None = None,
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
        """
        from ..viz.report import render_report

        with atomic_path(path, overwrite=overwrite) as scratch:
            page = render_report(
                Responses(self._estimate),
                quality=self.quality,
                tables={"Events": self.summary},
                warnings=self.warnings,
                settings=self.settings,
                waves=waves,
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

"""The noise of a recording that comes in chunks, and whose EEG is not kept.

Samples wait in a backlog, and count in every estimate while they do. Once there are
enough, their residual is reduced to spectra and they are dropped. So a chunk's cost
does not grow with the recording.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..basis.terms import Terms
from ..data.flat import without_flat
from ..data.recording import FitData
from ..data.steps import Steps
from ..data.stimulus import Stimulus, join
from ..noise.passes import NoiseSums, ResidualSpectrum, WeightedPasses
from ..noise.pieces import cut_pieces, piece_length, whole_runs
from ..noise.reweighting import WeightedFit, reweight
from ..noise.spectra import StimulusSpectrum, frame_length, stimulus_spectrum
from ..noise.weights import NoiseModel
from ..types import FloatArray
from ..window import Window
from .problem import Problem

_SETTLING = 10  # seconds, if a piece is no shorter; more would make chunks dearer
_FEWEST_WINDOWS = 8  # that settle at once
_FIRST_WINDOWS = 20  # for each response: the fit then absorbs under 5 % of the noise
_FIRST_WAIT = 3  # times as many samples settle first, and weigh as much in the model
_LONG_WAIT = 4  # times as many again if the design is fragile, or most are rejected
_MAX_BACKLOG = 2**24  # values, at which samples settle even if the design is fragile
_MEMORY = 12  # settlings, over which the noise model follows a change


@dataclass(frozen=True)
class Backlog:
    """The latest samples. Those that have settled are kept at weight 0, as history."""

    stimulus: Stimulus
    y: FloatArray
    weights: Steps
    runs: Steps  # numbered, since chunks need not have labels

    @classmethod
    def of(cls, recording: FitData, first: int = 0) -> Backlog:
        """Copy a recording from some sample on."""
        stop = recording.n_times
        runs = recording.run_steps.crop(first, stop)
        return cls(
            recording.stimulus.crop(first, stop).shift(-first).copy(),
            np.array(recording.read(first, stop)),
            recording.weights.crop(first, stop),
            replace(runs, values=np.arange(len(runs.values))),
        )

    def followed_by(self, recording: FitData, last_label: Any) -> Backlog:
        """Append a chunk, which continues the last run unless its label differs."""
        later, n_times = Backlog.of(recording), len(self.y)
        is_new = recording.run_steps.values[0] not in (None, last_label)
        numbers = later.runs.values + self.runs.values[-1] + is_new
        stop = n_times + len(later.y)
        return Backlog(
            join(self.stimulus, later.stimulus.shift(n_times), n_times, 0, stop),
            np.vstack([self.y, later.y]),
            self.weights.append(later.weights),
            self.runs.append(replace(later.runs, values=numbers)),
        )

    def recording(self) -> FitData:
        """Return the samples as a recording."""
        y, weights, runs = self.y, self.weights, self.runs
        n_times, n_channels = y.shape
        return FitData(
            self.stimulus, lambda a, b: y[a:b], n_channels, weights, runs, n_times
        )

    def divided(self, window: Window) -> tuple[FitData, Backlog]:
        """Return the samples that no later event reaches, and what must be kept."""
        n_times = len(self.y)
        ready = max(n_times + min(window.first_lag, 0), 0)
        settling = Steps.excluding([(ready, n_times)], n_times)
        waiting = Steps.excluding([(0, ready)], n_times)
        first = max(ready - max(window.first_lag + window.n_lags, 1), 0)
        rest = Backlog.of(self.recording().reweighted(waiting), first)
        return self.recording().reweighted(settling), rest


@dataclass(frozen=True)
class Stream:
    """A backlog, and what is kept of the samples before it."""

    backlog: Backlog
    weighted: WeightedFit | None = None
    plain: NoiseSums | None = None
    n_settled: int = 0

    @classmethod
    def after(cls, recording: FitData, window: Window, fit: WeightedFit) -> Stream:
        """Let chunks follow a weighted fit to a whole recording."""
        first = max(recording.n_times - max(window.first_lag + window.n_lags, 1), 0)
        nothing = Steps.constant(0.0, recording.n_times)
        silent = replace(
            recording.reweighted(nothing),
            read=lambda a, b: np.zeros((b - a, recording.n_channels), np.float32),
        )
        return cls(Backlog.of(silent, first), fit, n_settled=_MEMORY)

    def settled(self, problem: Problem, coef: FloatArray, is_fragile: bool) -> Stream:
        """Drop the backlog, if it is long enough. ``coef`` is the plain solution."""
        terms, n_times = problem.terms, self.backlog.weights.nonzero().total()
        window = problem.guarded.wide.window
        length = min(_SETTLING * window.sfreq, piece_length(window))
        length = max(length, _FEWEST_WINDOWS * window.n_lags)
        is_full = len(self.backlog.y) > max(
            _MAX_BACKLOG // self.backlog.y.shape[1], 2 * length + abs(window.first_lag)
        )
        if not self.n_settled:
            least = _FIRST_WINDOWS * len(terms) * window.n_lags
            length = max(_FIRST_WAIT * length, least)
            length *= _LONG_WAIT if is_fragile else 1
        elif len(self.backlog.y) > _LONG_WAIT * length + abs(window.first_lag):
            is_full = True  # mostly of rejected samples
        if n_times < length and not is_full:
            return self
        recording, rest = self.backlog.divided(window)
        if problem.noise == "white":
            plain = self._plain_sums(recording, problem, coef)
            return Stream(rest, None, plain, self.n_settled + (plain is not None))
        if (passes := self._passes(recording, problem)) is None:
            return replace(self, backlog=rest)
        fit = self._reweight(passes, problem, coef)
        if self.weighted and passes.stimulus.n_times > length / 2:
            groups = passes.groups(len(coef))
            later = NoiseModel.join([passes.estimate(fit.coef[g], g) for g in groups])
            later = later.of_channels(np.argsort(np.concatenate(groups)))
            share = 1 / min(self.n_settled + _FIRST_WAIT, _MEMORY)
            fit = replace(fit, model=fit.model.updated(later, share))
        return Stream(rest, fit, None, self.n_settled + 1)

    def weighted_fit(self, problem: Problem, coef: FloatArray) -> WeightedFit | None:
        """Return the weighted fit to all samples so far, if any hold a response."""
        passes = self._passes(self.backlog.recording(), problem)
        return self._reweight(passes, problem, coef) if passes else self.weighted

    def plain_sums(self, problem: Problem, coef: FloatArray) -> NoiseSums | None:
        """Return the spectra of all samples so far, if any have weight."""
        return self._plain_sums(self.backlog.recording(), problem, coef)

    def _frame_length(self, terms: Terms, n_times: int) -> int:
        if sums := self.weighted.sums if self.weighted else self.plain:
            return sums.stimulus.n_fft
        return frame_length(terms.window, len(terms), n_times)

    def _passes(self, recording: FitData, problem: Problem) -> WeightedPasses | None:
        n_fft = self._frame_length(problem.guarded.wide, recording.n_times)
        return weighted_passes(recording, problem, n_fft)

    def _reweight(
        self, passes: WeightedPasses, problem: Problem, coef: FloatArray
    ) -> WeightedFit:
        start = self.weighted.coef if self.weighted else passes.start(coef)
        return reweight(passes, start, problem.rounding, self.weighted)

    def _plain_sums(
        self, recording: FitData, problem: Problem, coef: FloatArray
    ) -> NoiseSums | None:
        terms, window = problem.terms, problem.terms.window
        if not (pieces := whole_runs(list(recording.split_runs(window)))):
            return self.plain
        n_fft = self._frame_length(terms, recording.n_times)
        stimulus = stimulus_spectrum(pieces, window, n_fft, problem.fit_intercept)
        spectrum = ResidualSpectrum(stimulus, window, recording.n_channels)
        response = terms.expand(coef)
        for piece in pieces:
            residual = piece.residual(response, problem.fit_intercept)
            spectrum.begin(piece)
            spectrum.add(residual * piece.weights.to_array())
        return self.plain + spectrum.sums() if self.plain else spectrum.sums()


def weighted_passes(
    recording: FitData, problem: Problem, known: StimulusSpectrum | int | None = None
) -> WeightedPasses | None:
    """Prepare to weight a recording; None if no response reaches a good sample.

    ``known`` is the recording's stimulus spectrum, or else the length of its frames.
    """
    terms, window = problem.guarded.wide, problem.guarded.wide.window
    recording, _ = without_flat(recording, window.sfreq)
    if not (pieces := cut_pieces(list(recording.split_runs(window)), window)):
        return None
    if not isinstance(known, StimulusSpectrum):
        n_fft = known or frame_length(window, len(terms), recording.n_times, fine=True)
        known = stimulus_spectrum(pieces, window, n_fft, problem.fit_intercept)
    return WeightedPasses(
        pieces,
        problem.guarded,
        known,
        fit_intercept=problem.fit_intercept,
        adaptive=problem.noise != "colored",
        kinds=problem.kinds,
    )

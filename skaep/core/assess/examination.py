"""The errors of a result, and what its model fails to explain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..data.recording import FitData
from ..data.stimulus import events_of
from ..fit.result import FitResult
from ..noise.passes import NoiseSums
from ..threads import map_shares
from ..types import TINY, BoolArray, FloatArray, IntArray
from .covariance import ErrorModel, Sandwich
from .drift import Drift, DriftCheck, has_drift, without_drift
from .errors import Errors, noise_dof
from .hum import Hum, LockedLines, train_period
from .locked import end_errors, size_variance, widened
from .misfit import FEW_VALUES, NEGLIGIBLE, Misfit, MisfitTest, Tiles
from .residuals import ResidualPass, ResidualSums
from .sustained import Line, find_lines

MAX_CROSS_VALUES = 50_000_000  # of the covariance between responses: 200 MB
_TESTED_CHANNELS = 6  # the most suspect ones; the warning names only the worst anyway
_HUM_WARNING_RATIO = 0.25  # the power of the hum's error over that of all other error
_DRIFT_WARNING_RATIO = 3  # standard errors, by which drift moves a response
_NEGLIGIBLE_DRIFT = 0.01  # of a response's peak, however small its error
_SAME_SIZE = 1e-9  # of the largest sound; others this close differ only by rounding
_MOST_UNKNOWNS_IN_THREADS = 2000  # each thread holds several matrices of them all


@dataclass
class Faults:
    """What the residual holds that the model should have explained."""

    is_difference: BoolArray  # for each response: is it between opposite polarities?
    period: float = 0.0  # seconds between the sounds of an unjittered train
    misfits: list[Misfit] = field(default_factory=list)
    hums: list[Hum] = field(default_factory=list)
    drifts: list[Drift] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)


def errors_so_far(result: FitResult) -> Errors | None:
    """Return the errors from what a result has kept, or None if that is too little."""
    sums = result.weighted.sums if result.weighted else None
    if sums is None and result.stream:
        sums = result.stream.plain_sums(result.problem, result.coef)
    if sums is None:
        return None
    model = ErrorModel(result, sums.stimulus)
    errors = _blank_errors(result, model, sums.stimulus.n_times)
    for channel in range(len(result.coef)):
        _fill(errors, channel, model, model.sandwich(channel, *_spectra(sums, channel)))
    return errors


def examine(result: FitResult, recording: FitData) -> tuple[Errors, Faults]:
    """Read the fitted recording again, for the errors and for what the model misses."""
    return _Examination(result, recording).run()


def _blank_errors(result: FitResult, model: ErrorModel, n_times: float) -> Errors:
    """Make room for the errors of every channel."""
    terms, (n_channels, n_features, _) = model.terms, result.coef.shape
    size, n_lags = terms.n_components, terms.window.n_lags
    shape = n_channels, n_features, size, n_features, size
    keeps_cross = n_features > 1 and np.prod(shape, dtype=float) <= MAX_CROSS_VALUES
    return Errors.on(
        terms,
        np.zeros((n_channels, n_features, size, size)),
        noise_dof(n_times / n_lags),
        std=np.zeros((n_channels, n_features, n_lags)),
        rounding=result.problem.rounding,
        cross=np.zeros(shape, np.float32) if keeps_cross else None,
    )


def _with_room_for_parts(errors: Errors, n_parts: int) -> Errors:
    """Make room for what a new reference needs, if there are several channels."""
    shape = n_parts, *errors.covariance.shape[:3]
    if shape[1] == 1 or np.prod(shape, dtype=float) > MAX_CROSS_VALUES:
        return errors
    return replace(errors, parts=np.zeros(shape, np.float32))


def _fill(errors: Errors, channel: int, model: ErrorModel, found: Sandwich) -> None:
    """Store one channel's errors."""
    errors.covariance[channel] = model.blocks(found.covariance)
    variance = model.lag_variance(errors.covariance[channel]) + found.beyond
    errors.std[channel] = np.sqrt(np.maximum(variance, 0))
    if errors.cross is not None:
        errors.cross[channel] = found.covariance.reshape(errors.cross.shape[1:])


def _spectra(sums: NoiseSums, row: int) -> tuple[FloatArray, FloatArray | None]:
    return sums.power[row], None if sums.transfer is None else sums.transfer[row]


class _Examination:
    def __init__(self, result: FitResult, recording: FitData) -> None:
        self._result, self._terms = result, result.problem.terms
        self._pass = reading = ResidualPass(result, recording)
        self._model = ErrorModel(result, reading.stimulus)
        self._errors = _blank_errors(result, self._model, reading.stimulus.n_times)
        self._errors = _with_room_for_parts(self._errors, reading.locked.shape[0])
        self._faults = Faults(_are_differences(recording))
        self._tiles = Tiles(reading.locked.window, self._terms)
        self._lines = self._drift = None
        if (period := train_period(reading.runs)) and not result.is_fragile:
            self._faults.period = period / self._terms.window.sfreq
            alternates = len(self._terms) > 1 or self._faults.is_difference.any()
            self._lines = LockedLines(period, reading.locked.window, bool(alternates))
        if reading.is_plain:
            inverse, _ = self._model.plain_inverse(0)
            if not result.is_fragile:
                check = DriftCheck(
                    reading.pieces, self._model.terms, result.problem.equations
                )
                check.prepare(inverse, reading.stimulus)
                self._drift = check

    def run(self) -> tuple[Errors, Faults]:
        for sums in self._pass.groups(self._drift):
            self._examine(sums)
        return self._errors, self._faults

    def _examine(self, sums: ResidualSums) -> None:
        suspicion, is_small = np.zeros(len(sums.parts)), sums.parts[0].size < FEW_VALUES

        def batches(rows: Sequence[int]) -> list[IntArray]:
            return np.array_split(rows, 1 if is_small else len(rows))

        def measure(rows: Sequence[int]) -> None:
            for row in rows:
                self._measure(sums, row)
            if len(suspicion) > _TESTED_CHANNELS:
                for some in batches(rows):
                    suspicion[some] = self._tiles.suspicion(sums.parts[some])

        def test(rows: Sequence[int]) -> list[Misfit]:
            return [misfit for row in rows for misfit in self._misfits(sums, row)]

        n_unknowns = self._model.terms.n_components * len(self._terms)
        parallel = not is_small and n_unknowns < _MOST_UNKNOWNS_IN_THREADS
        map_shares(measure, range(len(suspicion)), parallel=parallel)
        tested = np.argsort(-suspicion)[:_TESTED_CHANNELS].tolist()
        for found in map_shares(test, tested, parallel=parallel):
            self._faults.misfits += found
        if self._terms.space is not None:
            intact = self._pass.unnotched(sums)
            for rows in batches(range(len(suspicion))):
                self._faults.lines += self._sustained(intact, rows)

    def _test_of(self, sums: ResidualSums, row: int) -> MisfitTest:
        transfer, guarded = _spectra(sums.noise, row)[1], self._result.problem.guarded
        system = self._model.unpenalised(transfer)
        return MisfitTest(self._tiles, guarded, sums.noise.stimulus, transfer, system)

    def _misfits(self, sums: ResidualSums, row: int) -> list[Misfit]:
        rounding, channel = self._errors.rounding, int(sums.channels[row])
        return self._test_of(sums, row).run(
            channel,
            sums.parts[row] * sums.scale[row],
            sums.response[row],
            rounding[channel],
            self._faults.is_difference,
            rounding.size,
        )

    def _sustained(self, sums: ResidualSums, rows: IntArray) -> Iterator[Line]:
        """Yield the sustained responses of some channels that the basis lacks."""
        suspects = [x.channel for x in self._lines_in(sums.parts[rows], sums, rows)]
        # The fit's own error is in every part too. It is slow to take out.
        for row in rows[np.isin(sums.channels[rows], suspects)]:
            parts = self._test_of(sums, row).less_own_fit(sums.parts[row])
            yield from self._lines_in(parts[None], sums, row[None])

    def _lines_in(
        self, parts: FloatArray, sums: ResidualSums, rows: IntArray
    ) -> Iterator[Line]:
        channels, rounding = sums.channels[rows], self._errors.rounding
        peaks = np.maximum(np.abs(sums.response[rows]).max(axis=2), rounding[channels])
        transfer, wide = sums.noise.transfer, self._pass.locked.window
        gains = sums.noise.stimulus.own_power / sums.scale[rows, None, None]
        gains *= 1 if transfer is None else transfer[rows]
        least = NEGLIGIBLE * peaks[..., None] * gains
        for k, term in enumerate(self._terms.each):
            own = parts[:, :, k, wide.locate(term.window)]
            for index, *line in find_lines(own, wide.sfreq, least[:, k], rounding.size):
                yield Line(int(channels[index]), k, *line)

    def _measure(self, sums: ResidualSums, row: int) -> None:
        """Find one channel's errors: those of its spectrum, and those that it hides."""
        channel, terms = int(sums.channels[row]), self._model.terms
        power, transfer = _spectra(sums.noise, row)
        errors = self._model.sandwich(channel, power, transfer)
        response, inside = sums.response[row], self._pass.locked.inside
        parts = sums.parts[row, ..., inside] * sums.scale[row]
        sizes = size_variance(
            parts,
            response,
            sums.noise.stimulus.own_power,
            power,
            transfer,
            self._result.problem.guarded.wide.n_components,
        )
        coef = terms.compress(self._result.response[channel])
        added = [(np.diag(np.sqrt(sizes))[sizes > 0, :, None] * coef)]

        def moves(sweeps: FloatArray) -> FloatArray:
            """Return how sums over the sweeps would move the coefficients."""
            sides = self._model.wide.compress(sweeps)
            sides = sides.reshape(len(sides), errors.inverse.shape[1])
            return (sides @ errors.inverse.T).reshape(len(sides), *coef.shape)

        if self._lines:
            wide = np.zeros((1, *sums.parts.shape[2:]))
            wide[0, :, inside] = response
            sweeps = sums.noise.stimulus.operator(transfer, wide.shape[-1])(wide)[0]
            sweeps += sums.parts[row].sum(axis=0) * sums.scale[row]
            lines, hum = self._lines.find(channel, sweeps)
            added.append(moves(lines[..., inside]))
            limit = _HUM_WARNING_RATIO * np.trace(errors.covariance)
            if hum and np.sum(added[-1] ** 2) > limit:
                self._faults.hums.append(hum)
        if self._drift and sums.stretches is not None:
            added.append(
                self._drift_errors(channel, sums.stretches[row], errors, power)
            )
        if transfer is None:
            ends = moves(parts[self._pass.locked.ends]).reshape(-1, coef.size)
            added.append(end_errors(errors.covariance, ends, len(parts)))
        rows = np.vstack([each.reshape(len(each), coef.size) for each in added])
        if len(rows):
            errors.covariance[:] += rows.T @ rows
        if transfer is not None or self._errors.parts is not None:
            moved = moves(parts)
            if self._errors.parts is not None:
                self._errors.parts[:, channel] = moved - moved.mean(axis=0)
            if transfer is not None:
                errors = replace(errors, covariance=widened(errors.covariance, moved))
        _fill(self._errors, channel, self._model, errors)

    def _drift_errors(
        self, channel: int, stretches: FloatArray, errors: Sandwich, power: FloatArray
    ) -> FloatArray:
        """Return the errors that drift adds, and note it if it moves a response far."""
        model, check = self._model, self._drift
        assert check is not None
        added, shift, chance = check.errors(stretches, errors.covariance, power)
        if shift.any():
            calm = model.sandwich(channel, without_drift(power), None).covariance
            usual = np.einsum("fii->f", model.blocks(calm + chance.T @ chance))
            peaks = np.abs(self._result.response[channel]).max(axis=1)
            least = (_NEGLIGIBLE_DRIFT * peaks + self._errors.rounding[channel]) ** 2
            usual += least * self._terms.window.n_lags + TINY
            ratios = np.sqrt(np.sum(shift.reshape(len(usual), -1) ** 2, axis=1) / usual)
            if ratios.max() > _DRIFT_WARNING_RATIO:
                worst = int(np.argmax(ratios))
                span = check.culprit(stretches)
                drift = Drift(channel, worst, ratios[worst], span, has_drift(power))
                self._faults.drifts.append(drift)
        return added


def _are_differences(recording: FitData) -> BoolArray:
    """Mark the columns that hold sounds of opposite polarity with opposite signs."""
    events = events_of(recording.stimulus)
    out = np.zeros(recording.stimulus.n_features, bool)
    for feature, _, values in events.columns if events else []:
        is_even = np.ptp(np.abs(values)) < _SAME_SIZE * np.abs(values).max()
        # Neither sign has three quarters of the sounds.
        out[feature] = is_even and abs(np.sign(values).mean()) < 0.5
    return out

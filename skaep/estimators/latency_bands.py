"""Which columns of a table make each band of latency, and the power in those bands."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypedDict

import numpy as np
from scipy import fft

from ..core.basis.subspace import lin_log_subspace
from ..core.types import BoolArray, FloatArray, IntArray
from ..core.wording import distinct_labels, quoted

# With fewer values, the noise's power would be uncertain by more than half.
_SHORTEST_BASELINE = 8
# A column of AEPFeatures, "Cz/click/5.62ms", or of a lin-log basis, "5.62ms".
_LATENCY = re.compile(r"(?P<trace>.*/)?(?P<ms>-?\d+(\.\d+)?)ms", re.DOTALL)
# A coefficient of another basis, which has no latency.
_NO_LATENCY = re.compile(r"(.*/)?(c\d+|[\d.]+Hz)", re.DOTALL)

STD_SUFFIX = "_std"
P_VALUE = "p_value"
WAVE_MEASURES = ("present", "ambiguous", "latency", "amplitude", "peak_to_trough")

_STD = re.compile(rf".*\dms{STD_SUFFIX}", re.DOTALL)
_MEASURE = re.compile(rf".*/.*[/_]({'|'.join([P_VALUE, *WAVE_MEASURES])})", re.DOTALL)


class TraceBands(TypedDict):
    """One waveform's place in a row. A plain dict, so that pickles name no class."""

    columns: IntArray  # its samples or coefficients, by rising latency
    functions: FloatArray | None  # (n_coefficients, n_columns); None for coefficients
    used: IntArray  # the coefficients that go into bands
    starts: IntArray  # where among those each band begins
    baseline: BoolArray  # which of the columns hold only noise
    labels: list[str]


@dataclass(frozen=True)
class Banding:
    """The checked settings that divide a trace into bands."""

    samples_per_decade: float
    band_size: int
    baseline: tuple[float, float] | str | None

    def of_samples(
        self, first_lag: int, n_lags: int, sfreq: float | None
    ) -> TraceBands:
        """Describe a waveform, which has yet to be turned into coefficients."""
        times = (first_lag + np.arange(n_lags)) / (sfreq or 1)
        baseline, used = self._divide(times)
        first = first_lag + int(used[0])
        space = lin_log_subspace(first, len(used), self.samples_per_decade)
        functions = np.zeros((space.n_components, n_lags))
        functions[:, used] = space.components
        if baseline.any():  # subtract its mean, or an offset would count as power
            functions[:, baseline] = -functions.sum(axis=1)[:, None] / baseline.sum()
        starts, labels = self._bands(space.centres / (sfreq or 1))
        return TraceBands(
            columns=np.arange(n_lags),
            functions=functions,
            used=np.arange(space.n_components),
            starts=starts,
            baseline=baseline,
            labels=labels if sfreq else [f"band{k}" for k in range(len(starts))],
        )

    def of_latencies(self, times: FloatArray) -> TraceBands:
        """Describe columns with these rising latencies: samples, if evenly spaced."""
        even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
        # The names round each latency, by up to about half a step.
        if len(times) > 1 and np.abs(times - even).max() <= step:
            first_lag = -int(np.sum(times < 0)) or round(times[0] / step)
            return self.of_samples(first_lag, len(times), float(1 / step))
        baseline, used = self._divide(times)
        starts, labels = self._bands(times[used])
        return TraceBands(
            columns=np.arange(len(times)),
            functions=None,
            used=used,
            starts=starts,
            baseline=baseline,
            labels=labels,
        )

    def of_names(self, names: Sequence[str]) -> list[TraceBands]:
        """Describe each channel and response of a table with latencies for names."""
        found = [_LATENCY.fullmatch(name) for name in names]
        if others := [n for n, match in zip(names, found, strict=True) if not match]:
            raise ValueError(
                f"X holds features of responses, but its columns {quoted(others, 4)} "
                "have no latency. Give only the coefficients of a LinLogRRCBasis that "
                "has sfreq, and pass other columns by with a ColumnTransformer. If X "
                "holds waveforms, give X.to_numpy()."
            )
        places = defaultdict(list)
        for column, match in enumerate(filter(None, found)):
            places[match["trace"] or ""].append((float(match["ms"]) / 1e3, column))
        traces, known = [], {}  # traces with the same latencies share their arrays
        for prefix, pairs in places.items():
            times, columns = map(np.array, zip(*sorted(pairs), strict=True))
            if (key := times.tobytes()) not in known:
                known[key] = self.of_latencies(times)
            trace = known[key].copy()
            trace["columns"] = columns
            trace["labels"] = [prefix + label for label in trace["labels"]]
            traces.append(trace)
        return traces

    def _divide(self, times: FloatArray) -> tuple[BoolArray, IntArray]:
        """Return which values are the baseline, and which the response."""
        baseline, response = np.zeros(len(times), bool), times >= 0
        if isinstance(self.baseline, tuple):
            start, stop = self.baseline
            baseline = (start <= times) & (times < stop)
            response &= (times < start) if start > 0 else (times >= stop)
            if baseline.sum() < _SHORTEST_BASELINE:
                raise ValueError(
                    f"The baseline from {start:g} to {stop:g} s holds {baseline.sum()} "
                    f"of the values from {times[0]:g} to {times[-1]:g} s, and needs "
                    f"{_SHORTEST_BASELINE}. Widen it, or use baseline=None."
                )
        elif self.baseline == "auto" and np.sum(times < 0) >= _SHORTEST_BASELINE:
            baseline = times < 0
        if not response.any():
            raise ValueError(
                f"X runs from {times[0]:g} to {times[-1]:g} s, which leaves nothing "
                "after time zero and outside the baseline. tmin and baseline are in "
                "seconds, and time is the last axis of X."
            )
        return baseline, np.flatnonzero(response)

    def _bands(self, latencies: FloatArray) -> tuple[IntArray, list[str]]:
        """Split coefficients into equal runs, each named by its first and last."""
        n_bands = max(round(len(latencies) / self.band_size), 1)
        edges = np.arange(n_bands + 1) * len(latencies) // n_bands
        ms = distinct_labels(1e3 * latencies, "")
        ends = zip(edges[:-1], edges[1:] - 1, strict=True)
        return edges[:-1], [f"{ms[first]}-{ms[last]}ms" for first, last in ends]


def table_bands(
    banding: Banding, names: Sequence[str]
) -> tuple[list[TraceBands], IntArray | None]:
    """Divide each channel and response of a table into bands of latency.

    The array gives, at each coefficient's column, the column of its standard error.
    It is None if the table has no standard errors.
    """
    errors = {name: k for k, name in enumerate(names) if _STD.fullmatch(name)}
    columns = [k for k, n in enumerate(names) if not (n in errors or is_measure(n))]
    if errors:
        banding = replace(banding, baseline=None)
    traces = banding.of_names([names[k] for k in columns])
    for trace in traces:
        trace["columns"] = np.take(columns, trace["columns"])
    if not errors:
        return traces, None
    if lacking := [names[k] for k in columns if names[k] + STD_SUFFIX not in errors]:
        raise ValueError(
            f"X has standard errors, but none for {quoted(lacking, 4)}. Keep the "
            f"column that ends in {STD_SUFFIX!r} for every coefficient, or for none."
        )
    error_columns = np.zeros(len(names), np.intp)
    error_columns[columns] = [errors[names[k] + STD_SUFFIX] for k in columns]
    return [_unfiltered(trace, names) for trace in traces], error_columns


def _unfiltered(trace: TraceBands, names: Sequence[str]) -> TraceBands:
    """Make a waveform's bands take its samples as they are.

    The errors of single samples do not tell how much noise a filter would let through,
    so only the samples' own power can be compared with them.
    """
    functions = trace["functions"]
    if functions is None:
        return trace
    used = np.flatnonzero(functions.any(axis=0))
    centres = functions[:, used] ** 2 @ np.arange(len(used))
    borders = np.r_[0, np.ceil((centres[:-1] + centres[1:]) / 2)].astype(np.intp)
    starts = np.unique(borders[trace["starts"]])
    own = [names[k].removesuffix("ms") for k in trace["columns"][used]]
    ends = zip(starts, [*starts[1:], len(used)], strict=True)
    return TraceBands(
        columns=trace["columns"],
        functions=None,
        used=used,
        starts=starts,
        baseline=trace["baseline"],
        labels=[f"{own[a]}-{own[b - 1].rpartition('/')[2]}ms" for a, b in ends],
    )


def names_features(names: Sequence[str] | None) -> bool:
    """Tell the column names that skaep gives to features from anyone else's."""
    return any(_LATENCY.fullmatch(n) or _NO_LATENCY.fullmatch(n) for n in names or ())


def is_measure(name: str) -> bool:
    """Tell a wave's measure or a p-value from a coefficient or its standard error."""
    return _MEASURE.fullmatch(name) is not None


def band_power(trace: TraceBands, rows: FloatArray) -> FloatArray:
    """Return the mean square of the coefficients in each band."""
    values, functions = rows[..., trace["columns"]], trace["functions"]
    coef = values if functions is None else values @ functions.T
    return band_means(trace, coef**2)


def baseline_power(trace: TraceBands, rows: FloatArray) -> FloatArray:
    """Return the power that noise like the baseline's would give in each band."""
    noise = rows[..., trace["columns"][trace["baseline"]]]
    functions = trace["functions"]
    if functions is None:
        return np.mean(noise**2, axis=-1, keepdims=True)
    # Later bands keep only lower frequencies, so each takes its own part of the
    # baseline's spectrum. The padding keeps lags from wrapping round.
    n_noise = noise.shape[-1]
    n_fft = fft.next_fast_len(functions.shape[1] + n_noise, real=True)
    gains = band_means(trace, np.abs(fft.rfft(functions, n_fft)).T ** 2)
    gains[1 : (n_fft + 1) // 2] *= 2  # for the negative frequencies
    spectrum = fft.rfft(noise - noise.mean(axis=-1, keepdims=True), n_fft)
    return np.abs(spectrum) ** 2 @ gains / (n_fft * (n_noise - 1))


def error_power(trace: TraceBands, quality: Any) -> FloatArray:
    """Return the power that the errors alone would give in each band."""
    covariance = quality.covariance_of(trace["functions"])
    return band_means(trace, np.einsum("...ii->...i", covariance))


def band_means(trace: TraceBands, values: FloatArray) -> FloatArray:
    """Average a value for each coefficient over each band, on the last axis."""
    sums = np.add.reduceat(values[..., trace["used"]], trace["starts"], axis=-1)
    return sums / np.diff(trace["starts"], append=len(trace["used"]))

"""The lags that a response covers."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .checks import check_number
from .exceptions import SkaepWarning
from .limits import check_size
from .types import FloatArray
from .wording import setting

# Fewer samples cannot show a wave beside an offset and a slope, and its noise as well.
FEWEST_LAGS = 8
SAME_TIME = 1e-7  # seconds: far less than a sample, and more than rounding
_ON_A_SAMPLE = 0.005  # of a sample: more than FIF's single precision moves a time


@dataclass(frozen=True)
class Window:
    """``n_lags`` consecutive lags from ``first_lag`` on, at ``sfreq`` hertz.

    If time zero falls between two samples, every lag is later by ``shift`` samples.
    """

    first_lag: int
    n_lags: int
    sfreq: float
    shift: float = 0.0

    @classmethod
    def starting_at(cls, tmin: float, n_lags: int, sfreq: float) -> Window:
        """Describe samples whose first is at ``tmin`` seconds, without rounding it."""
        first_lag = round(tmin * sfreq)
        # Rounded, so that the same times give equal windows however they were summed.
        shift = round(float(tmin * sfreq - first_lag), 4)
        return cls(first_lag, n_lags, sfreq, shift if abs(shift) > _ON_A_SAMPLE else 0)

    @classmethod
    def from_times(
        cls, tmin: float, tmax: float, sfreq: float, shift: float = 0.0
    ) -> Window:
        """Round both ends, in seconds, to lags and include them."""
        sfreq = check_number("sfreq", sfreq, above=0)
        tmin, tmax = check_number("tmin", tmin), check_number("tmax", tmax)
        if tmax < tmin:
            raise ValueError(
                f"{setting('tmax', tmax)} is before {setting('tmin', tmin)}. The first "
                "is the window's end and the second its start, in seconds."
            )
        check_number(
            "tmin and tmax, in samples,", (abs(tmin) + abs(tmax)) * sfreq, at_most=1e15
        )
        first_lag = round(tmin * sfreq - shift)
        n_lags = round(tmax * sfreq - shift) - first_lag + 1
        check_size(n_lags=n_lags)
        return cls(first_lag, n_lags, sfreq, shift)

    @classmethod
    def spanning(cls, windows: Sequence[Window]) -> Window:
        """Return the shortest window that holds all of these."""
        first = min(window.first_lag for window in windows)
        stop = max(window.first_lag + window.n_lags for window in windows)
        check_size(n_lags=stop - first)
        return replace(windows[0], first_lag=first, n_lags=stop - first)

    def locate(self, part: Window) -> slice:
        """Return where a shorter window lies among these lags."""
        start = part.first_lag - self.first_lag
        return slice(start, start + part.n_lags)

    @property
    def start(self) -> float:
        """The latency of the first lag, in samples."""
        return self.first_lag + self.shift

    @property
    def times(self) -> FloatArray:
        """The latency of each lag, in seconds."""
        return (self.start + np.arange(self.n_lags)) / self.sfreq

    def check_fits(self, n_times: int) -> None:
        """Refuse a recording that is too short to show the window."""
        if max(self.n_lags, abs(self.first_lag)) > n_times:
            first, last = self.times[[0, -1]]
            raise ValueError(
                f"The window from {first:g} to {last:g} s is longer than the recording "
                f"({n_times} samples, {n_times / self.sfreq:g} s) or lies beyond it. "
                f"{setting('tmin')} and {setting('tmax')} are in seconds, and "
                f"{setting('sfreq')} is in hertz."
            )

    def select(self, tmin: float | None, tmax: float | None) -> slice:
        """Return the lags between two latencies, where None is the window's end."""
        first, last = self.times[[0, -1]]
        part = Window.from_times(
            first if tmin is None else tmin,
            last if tmax is None else tmax,
            self.sfreq,
            self.shift,
        )
        start = part.first_lag - self.first_lag
        ends = {"tmin": tmin, "tmax": tmax}.items()
        asked = " to ".join(setting(key, end and float(end)) for key, end in ends)
        if start + part.n_lags <= 0 or start >= self.n_lags:
            raise ValueError(
                f"{asked} lies outside the response, which runs from {first:g} to "
                f"{last:g} s. Times are in seconds."
            )
        if start < -1 or start + part.n_lags > self.n_lags + 1:
            warnings.warn(
                SkaepWarning(
                    f"{asked} reaches beyond the response, and is cut to its "
                    f"{first:g} to {last:g} s.",
                    "Times are in seconds.",
                ),
                stacklevel=3,
            )
        return slice(max(start, 0), min(start + part.n_lags, self.n_lags))


def check_testable(window: slice) -> None:
    """Refuse a window of lags that is too short to test for a response."""
    if (count := window.stop - window.start) < FEWEST_LAGS:
        raise ValueError(
            f"The window holds {count} samples, and needs at least {FEWEST_LAGS}. "
            f"{setting('tmin')} and {setting('tmax')} are in seconds."
        )


def same_rate(sfreq: float, other: float) -> bool:
    """Compare sampling rates as finely as FIF, which keeps them as float32."""
    return math.isclose(sfreq, other, rel_tol=2e-7)

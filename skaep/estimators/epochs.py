"""MNE's Epochs as the input of an estimator, which then knows their times."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..core.checks import check_number
from ..core.exceptions import SkaepWarning
from ..core.types import FloatArray
from ..core.window import same_rate
from ..core.wording import quoted

# The rate, the first lag and the channels. Built-ins, so that a pickle names no class.
EpochsLayout: TypeAlias = tuple[float, int, list[str]]


@dataclass(frozen=True, eq=False)
class GivenEpochs:
    """Trials, ``(n_trials, n_channels, n_lags)``, and what their Epochs say of them."""

    data: FloatArray
    sfreq: float
    first_lag: int
    channels: list[str]

    @classmethod
    def of(cls, X: Any, picks: str | None = None) -> GivenEpochs | None:
        """Read Epochs, or the list of them that cross-validation makes; else None."""
        parts = X if isinstance(X, list | tuple) else [X]
        if not parts or not all(hasattr(part, "drop_log") for part in parts):
            return None
        first, *others = (cls._read(part, picks) for part in parts)
        for other in others:
            other.check_like(first.layout, "the first in the list")
        if not others:
            return first
        return cls(np.concatenate([x.data for x in (first, *others)]), *first.layout)

    @classmethod
    def _read(cls, epochs: Any, picks: str | None) -> GivenEpochs:
        if picks:
            epochs = epochs.copy().load_data().pick(picks, exclude="bads")
        sfreq = float(epochs.info["sfreq"])
        first_lag = round(epochs.times[0] * sfreq)
        return cls(epochs.get_data(copy=False), sfreq, first_lag, list(epochs.ch_names))

    @property
    def layout(self) -> EpochsLayout:
        """What later Epochs must have in common with these."""
        return self.sfreq, self.first_lag, self.channels

    def timing(self, sfreq: float | None, tmin: float) -> tuple[float, float]:
        """Return the rate and first latency, given an estimator's own parameters."""
        own_tmin = self.first_lag / self.sfreq
        if sfreq is not None and not same_rate(
            check_number("sfreq", sfreq), self.sfreq
        ):
            raise ValueError(
                f"The Epochs are at {self.sfreq:g} Hz, but sfreq={sfreq:g}. Give "
                "epochs.info['sfreq']."
            )
        lag = round(check_number("tmin", tmin) * self.sfreq)
        if lag in (0, self.first_lag):  # 0 is the default, and so says nothing
            return self.sfreq, own_tmin
        warnings.warn(
            SkaepWarning(
                f"The Epochs start at {own_tmin:g} s, but tmin={tmin:g} is used.",
                "Give epochs.tmin. To allow for a delay, use epochs.shift_time.",
            ),
            stacklevel=2,
        )
        return self.sfreq, tmin

    def check_timing(self, sfreq: float | None, tmin: float) -> None:
        """Refuse times that a fit to a bare array did not allow for."""
        if self.timing(sfreq, tmin)[1] and not tmin:
            raise ValueError(
                f"The Epochs start at {self.first_lag / self.sfreq:g} s, but the fit "
                "was to an array that starts at 0. Fit to the Epochs themselves."
            )

    def check_like(
        self, other: EpochsLayout | None, whose: str = "those given to fit"
    ) -> None:
        """Refuse other times or channels, if those are known."""
        if other is None:
            return
        sfreq, first_lag, channels = other
        same_times = same_rate(sfreq, self.sfreq) and first_lag == self.first_lag
        if not same_times or channels != self.channels:
            raise ValueError(
                f"The Epochs have {_describe(*self.layout)}, but {whose} have "
                f"{_describe(*other)}. Cut, resample and pick them alike."
            )


def _describe(sfreq: float, first_lag: int, channels: list[str]) -> str:
    return f"{quoted(channels)} from {first_lag / sfreq:g} s at {sfreq:g} Hz"


class EpochsMixin:
    """Lets a transformer that has ``sfreq`` and ``tmin`` take them from Epochs."""

    sfreq: Any
    tmin: float
    # Set by a fit to Epochs. The defaults also serve older pickles.
    _epochs: EpochsLayout | None = None
    _epochs_timing: tuple[float, float] | None = None

    @property
    def _timing(self) -> tuple[Any, float]:
        """The rate in hertz, if it is known, and the first latency in seconds."""
        return self._epochs_timing or (self.sfreq, self.tmin)

    def _unpacked(self, X: Any, *, reset: bool) -> Any:
        """Return the data of Epochs, and anything else as it is."""
        epochs = GivenEpochs.of(X)
        if reset:
            self._epochs = epochs.layout if epochs else None
            self._epochs_timing = (
                epochs.timing(self.sfreq, self.tmin) if epochs else None
            )
        elif epochs and self._epochs:
            epochs.check_like(self._epochs)
        elif epochs:
            epochs.check_timing(self.sfreq, self.tmin)
        return epochs.data if epochs else X

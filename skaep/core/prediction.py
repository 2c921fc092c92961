"""The EEG that a model predicts, and what it leaves unexplained."""

from collections.abc import Iterator

import numpy as np

from .recording import Recording, Run
from .types import FloatArray
from .window import Window


def predict_run(run: Run, response: FloatArray, start: int, stop: int) -> FloatArray:
    """Return some samples of a run's prediction, ``(n_channels, n_times)``."""
    near = run.stimulus.crop(start + 1 - response.shape[-1], stop).shift(-start)
    return near.convolve(response, stop - start)


def predict(
    recording: Recording, window: Window, response: FloatArray, offsets: FloatArray
) -> FloatArray:
    """Return the prediction, ``(n_times, n_channels)``, given each run's offset."""
    parts = []
    for run, offset in zip(recording.split_runs(window), offsets, strict=True):
        parts.append(predict_run(run, response, 0, run.n_times))
        parts[-1] += offset[:, None]
    return (parts[0] if len(parts) == 1 else np.hstack(parts)).T


def spans(run: Run, n_channels: int) -> Iterator[tuple[int, int]]:
    """Cut a run into blocks of a few million values."""
    length = max(2**21 // n_channels, 1)
    for start in range(0, run.n_times, length):
        yield start, min(start + length, run.n_times)


def explained_variance(
    recording: Recording,
    window: Window,
    response: FloatArray,
    offset: FloatArray | None,
) -> FloatArray:
    """Return each channel's weighted R². With no offset given, each run's is removed."""
    unexplained, total = np.zeros((2, recording.n_channels))
    for run in recording.split_runs(window):
        # Sums about the first sample, since offsets can dwarf the signal.
        pivot, weight = None, run.weights.total()
        sums, squares = np.zeros((2, 2, recording.n_channels))
        for start, stop in spans(run, recording.n_channels):
            weights = run.weights.crop(start, stop).to_array()
            if weights.any():
                y = run.load(start, stop)
                both = np.stack([y - predict_run(run, response, start, stop), y])
                if pivot is None:
                    pivot = both[..., np.argmax(weights > 0)].copy()
                both -= pivot[..., None]
                sums += both @ weights
                squares += np.square(both, out=both) @ weights
        if pivot is not None:
            spread = squares - sums**2 / weight
            if offset is not None:
                spread[0] += weight * (pivot[0] + sums[0] / weight - offset) ** 2
            unexplained += spread[0]
            total += spread[1]
    ratio = np.divide(unexplained, total, out=(unexplained > 0) * 1.0, where=total > 0)
    return 1 - ratio

"""Time `deconvolve` with noise weights and errors, against filtering and averaging.

    python examples/benchmarks/averaging.py [ROW ...]

Both get the same preloaded recording, events, band and window. MNE also rejects by
amplitude, which the weights make needless. Times are medians of three warm turns.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import mne
import numpy as np
from speed import peak_megabytes, seconds

import skaep

# Channels, seconds, rate, event types, intervals, window, band and weights.
ROWS = [
    (1, 684, 14_700, 1, (0.03, 0.06), 1.0, (1, 3000), "adaptive"),
    (64, 600, 500, 5, (0.3, 0.6), 1.0, (1, 40), "shared"),
    (2, 300, 10_000, 10, (0.0035, 0.007), 0.03, (30, 2000), "adaptive"),
    (64, 600, 500, 5, (0.3, 0.6), 1.0, (1, 40), "adaptive"),
]


def both_ways(row: tuple[Any, ...]) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """Return skaep's analysis of a simulated recording, and MNE's."""
    n_channels, duration, sfreq, n_types, isi, tmax, (l_freq, h_freq), noise = row
    rng, n_times = np.random.default_rng(0), duration * sfreq
    onsets = skaep.simulate.jittered_onsets(duration - 2, sfreq, isi, random_state=0)
    eeg = skaep.simulate.noise(n_times, sfreq, n_channels=n_channels, random_state=0).T
    response = skaep.simulate.pathway_response(np.arange(round(tmax * sfreq)) / sfreq)
    response *= np.hanning(2 * len(response))[len(response) :]  # so that it has ended
    for onset in onsets:
        eeg[:, onset : onset + len(response)] += response
    raw = mne.io.RawArray(eeg, mne.create_info(n_channels, sfreq, "eeg"))
    events = np.c_[onsets, 0 * onsets, 1 + rng.integers(n_types, size=len(onsets))]

    def ours() -> Any:
        band = {"l_freq": l_freq, "h_freq": h_freq}
        return skaep.deconvolve(raw, events, tmax=tmax, noise=noise, **band)

    def theirs() -> Any:
        filtered = raw.copy().filter(l_freq, h_freq)
        options = {"baseline": None, "reject": {"eeg": 300e-6}}
        epochs = mne.Epochs(filtered, events, None, 0, tmax, **options)
        return [epochs[name].average() for name in epochs.event_id]

    return ours, theirs


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", skaep.SkaepWarning)
    print(
        "| Recording | Filter (Hz) | `noise` | skaep (s) | MNE (s) | Ratio "
        "| Peak (MB) |"
    )
    print("| --- | --- | --- | ---: | ---: | ---: | ---: |")
    for row in [ROWS[int(k) - 1] for k in sys.argv[1:]] or ROWS:
        ours, theirs = both_ways(row)
        peak = peak_megabytes(ours)  # which also warms it up
        mine, other = np.median([(seconds(ours), seconds(theirs)) for _ in range(3)], 0)
        n_channels, duration, sfreq, n_types, (low, high), tmax, band, noise = row
        print(
            f"| {n_channels} channel(s), {duration} s at {sfreq:,} Hz, {n_types} "
            f"type(s), {1e3 * low:g}-{1e3 * high:g} ms, {tmax:g} s window | "
            f"{band[0]}-{band[1]} | {noise} | {mine:.2f} | {other:.2f} | "
            f"{mine / other:.2f} | {peak:.0f} |",
            flush=True,
        )

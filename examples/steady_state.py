"""Measure steady-state responses to overlapping tones, and find their threshold.

Tones of 0.9 s are modulated at 40 Hz, and come at five levels in one train, often
before the last has ended. Each evokes cortical waves at its onset and a response that
follows the modulation. One fit gives both.
"""

import mne
import numpy as np
from matplotlib import pyplot

import skaep

SFREQ, DURATION, FREQUENCY = 500, 600, 40
SIZES = {0: 0, 20: 0, 40: 0.25e-6, 60: 0.5e-6, 80: 0.8e-6}  # peak volts, by level in dB
STEADY = (0.2, 0.8)  # seconds, once the response has built up


def planted(size: float) -> np.ndarray:
    times = np.arange(SFREQ) / SFREQ
    n1, p2 = (np.exp(-(((times - at) / 0.03) ** 2)) for at in (0.1, 0.18))
    gate = np.clip(np.minimum(times, 0.9 - times) / 0.1, 0, 1)
    return size * (3 * p2 - 4 * n1 + gate * np.cos(2 * np.pi * FREQUENCY * times))


def record(rng: np.random.Generator) -> tuple[mne.io.RawArray, np.ndarray]:
    """Return EEG with blinks and hum, and events whose codes count the levels."""
    eeg = skaep.simulate.noise(DURATION * SFREQ, SFREQ, std=8e-6, random_state=rng)
    onsets = skaep.simulate.jittered_onsets(
        DURATION - 1, SFREQ, (0.5, 1.2), random_state=rng
    )
    codes = rng.integers(len(SIZES), size=len(onsets))
    responses = [planted(size) for size in SIZES.values()]
    for onset, code in zip(onsets, codes, strict=True):
        eeg[onset : onset + SFREQ] += responses[code]
    raw = mne.io.RawArray([eeg], mne.create_info(["Cz"], SFREQ, "eeg"))
    return raw, np.c_[onsets, 0 * onsets, codes + 1]


def main() -> None:
    mne.set_log_level("WARNING")
    raw, events = record(np.random.default_rng(0))
    responses = skaep.deconvolve(
        raw,
        events,
        {f"{level} dB": code for code, level in enumerate(SIZES, start=1)},
        preset="cortical",
        tmax=1,
        frequencies=[FREQUENCY],
        spectrum_window=STEADY,
    )
    table = responses.spectrum()
    for row, size in zip(table.itertuples(), SIZES.values(), strict=True):
        print(
            f"{row.response}: {1e6 * row.amplitude:.2f} ± "
            f"{1e6 * row.amplitude_std:.2f} µV (planted {1e6 * size:.2f}), "
            f"p = {row.p_value:.2g}"
        )
    series = skaep.LevelSeries(*STEADY).fit(responses, list(SIZES))
    print(f"Threshold: {series.describe()}")

    figure, (left, right) = pyplot.subplots(
        1, 2, figsize=(11, 5), width_ratios=(2, 1), layout="constrained"
    )
    series.plot(tmin=-0.1, tmax=1, ax=left)
    responses.plot_spectrum(ax=right)
    figure.savefig("steady_state.png", dpi=150)
    pyplot.close(figure)
    print("Wrote steady_state.png")


if __name__ == "__main__":
    main()

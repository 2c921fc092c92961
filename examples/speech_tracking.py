"""Fit the cortical response to speech, and ask held-out EEG whether bands help.

Six stories are written as WAV files of noise whose low and high frequencies rise and
fall like syllables. The simulated listener responds earlier to the low ones. Five runs
are fitted, with one envelope and with two, and the sixth is scored.
"""

import mne
import numpy as np
import soundfile
from matplotlib import pyplot
from scipy import signal

import skaep

AUDIO_RATE, SFREQ, DURATION, N_RUNS = 16_000, 128, 60, 6
EDGES = [100, 1500, 7000]  # hertz, of the two bands
CARRIERS = [(200, 1000), (2500, 6000)]  # within them
N1_LATENCIES = [0.09, 0.14]  # seconds, for each band


def planted(latency: float, times: np.ndarray) -> np.ndarray:
    """Return a response in volts per unit of envelope."""
    peaks = latency + np.array([[-0.05], [0], [0.08]])
    p1, n1, p2 = np.exp(-(((times - peaks) / 0.03) ** 2))
    return 4e-6 * (0.6 * p1 - n1 + 0.7 * p2)


def listen(path: str, rng: np.random.Generator) -> mne.io.RawArray:
    """Write a story to a file, and return the EEG that starts with it."""
    sound = np.zeros(DURATION * AUDIO_RATE)
    eeg = skaep.simulate.noise(
        DURATION * SFREQ, SFREQ, "pink", std=8e-6, random_state=rng
    )
    for band, n1 in zip(CARRIERS, N1_LATENCIES, strict=True):
        syllables = signal.resample(rng.normal(size=20 * DURATION), len(sound))
        envelope = 0.1 * np.maximum(syllables, 0)
        sos = signal.butter(4, band, "bandpass", fs=AUDIO_RATE, output="sos")
        carrier = signal.sosfilt(sos, rng.normal(size=len(sound)))
        sound += envelope * carrier / np.abs(signal.hilbert(carrier))
        heard = signal.resample_poly(envelope, SFREQ, AUDIO_RATE)
        response = planted(n1, np.arange(SFREQ // 2) / SFREQ)
        eeg += np.convolve(heard, response)[: len(eeg)]
    soundfile.write(path, sound, AUDIO_RATE)
    return mne.io.RawArray([eeg], mne.create_info(["Cz"], SFREQ, "eeg"))


def main() -> None:
    mne.set_log_level("WARNING")
    rng = np.random.default_rng(0)
    stories = [f"story-{number}.wav" for number in range(1, N_RUNS + 1)]
    raws = [listen(path, rng) for path in stories]

    figure, axes = pyplot.subplots(
        1, 2, figsize=(11, 4), sharey=True, layout="constrained"
    )
    models = {"One envelope": None, "Two bands": EDGES}
    for ax, (title, bands) in zip(axes, models.items(), strict=True):
        responses = skaep.deconvolve(
            raws[:-1], sounds=stories[:-1], sound_bands=bands, preset="speech"
        )
        scores = responses.score(
            raws[-1], sounds=stories[-1], sound_bands=bands, band=(1, 8)
        )
        print(f"{title}: held-out correlation {scores['correlation'].mean():.3f}")
        responses.plot(ax=ax)
        ax.set_title(title, loc="left")

    n1 = responses.waves().query("wave == 'N1'")
    for row, latency in zip(n1.itertuples(), N1_LATENCIES, strict=True):
        print(
            f"{row.response}: N1 at {1e3 * row.latency:.0f} ms "
            f"(planted at {1e3 * latency:.0f} ms)"
        )
    figure.savefig("speech_tracking.png", dpi=150)
    pyplot.close(figure)
    print("Wrote the stories and speech_tracking.png")


if __name__ == "__main__":
    main()

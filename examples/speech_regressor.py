"""Estimate the response to a continuous, speech-like regressor.

The regressor is a rectified voiced sound: glottal pulses of wandering pitch, which
swell and fade with the syllables. Cross-correlation smears the response with the
regressor's own rhythms; deconvolution undoes them. The pulses also vary in size.
Without that, little power would lie between the syllable rate and the pitch, and the
middle latencies would be far noisier.
"""

import numpy as np
from matplotlib import pyplot
from scipy import signal

import skaep

SFREQ, DURATION = 8000, 120
TIMES = np.arange(round(0.35 * SFREQ) + 1) / SFREQ


def wander(rate: float, rng: np.random.Generator) -> np.ndarray:
    """Return a random curve that takes ``rate`` new values a second."""
    return signal.resample(rng.normal(size=round(rate * DURATION)), SFREQ * DURATION)


def speech_like(rng: np.random.Generator) -> np.ndarray:
    pitch = 120 * np.exp(0.15 * wander(3, rng))
    pulses = np.diff(np.floor(np.cumsum(pitch) / SFREQ), prepend=0)
    syllables = np.maximum(wander(8, rng) + 0.5, 0)
    shimmer = rng.uniform(0.5, 1.5, len(pulses))
    formant = signal.iirpeak(700, Q=2, fs=SFREQ)
    sound = np.maximum(signal.lfilter(*formant, pulses * syllables * shimmer), 0)
    # A pulse then has an area of about 1, like a click.
    return sound * pulses[syllables > 0].sum() / sound.sum()


def main() -> None:
    rng = np.random.default_rng(0)
    regressor, truth = speech_like(rng), skaep.simulate.pathway_response(TIMES)
    y = signal.fftconvolve(regressor, truth)[: len(regressor)]
    y += skaep.simulate.noise(len(y), SFREQ, "pink", std=5e-6, random_state=rng)

    X = regressor[:, None]
    basis = skaep.LinLogRRCBasis(25, tail="full")
    model = skaep.SubspaceConstrainedLS(0, TIMES[-1], SFREQ, basis=basis).fit(X, y)
    centred = regressor - regressor.mean()
    correlation = signal.correlate(y, centred)[len(y) - 1 :][: len(TIMES)]
    correlation /= centred @ centred

    print(f"{DURATION} s of speech-like sound")
    for name, estimate in [
        ("cross-correlation", correlation),
        ("deconvolution", model.response_[0, 0]),
    ]:
        print(f"Error of {name}: {1e6 * np.std(estimate - truth):.2f} uV")
    waves = skaep.find_waves(model.response_[0, 0], TIMES).set_index("wave")
    print(f"Wave V at {1e3 * waves.loc['V', 'latency']:.2f} ms; planted at 5.60 ms")

    figure, (top, bottom) = pyplot.subplots(
        2, figsize=(9, 6), height_ratios=[1, 3], layout="constrained"
    )
    top.plot(np.arange(SFREQ) / SFREQ, regressor[:SFREQ], color="0.3", linewidth=0.6)
    top.set(xlabel="Time (s)", ylabel="Regressor")
    curves = {"truth": truth, "deconvolved": model.response_[0, 0]}
    skaep.viz.plot_comparison(TIMES, curves, ax=bottom)
    figure.savefig("speech_regressor.png", dpi=150)
    pyplot.close(figure)
    print("Wrote speech_regressor.png")


if __name__ == "__main__":
    main()

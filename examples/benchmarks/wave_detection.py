"""How often noise passes for a wave or a response, and how often a wave is found."""

import numpy as np
from scipy import signal

import skaep

SFREQ, TRIALS = 20_000.0, 1000
TIMES = np.arange(240) / SFREQ


def draw_noise(band: tuple[int, int], n_replicates: int) -> np.ndarray:
    white = np.random.default_rng(0).normal(size=(TRIALS, n_replicates, 1000))
    sos = signal.butter(2, band, "bandpass", fs=SFREQ, output="sos")
    noise = signal.sosfilt(sos, white)[..., -len(TIMES) :]
    return noise / noise.std()


def wave_v_latencies(responses: np.ndarray) -> np.ndarray:
    tables = (skaep.find_waves(response, TIMES, std=1.0) for response in responses)
    return np.array([table["latency"].iloc[-1] for table in tables])


def main() -> None:
    abr = skaep.simulate.pathway_response(TIMES)
    abr /= abr.max()
    print("band (Hz)  wave V: invented, found at 3 and 5 std  2 and 8 replicates agree")
    for band in [(100, 9000), (100, 3000), (100, 1500), (500, 1000)]:
        noise = draw_noise(band, 8)
        rates = [np.isfinite(wave_v_latencies(noise[:, 0])).mean()]
        for height in (3, 5):
            errors = wave_v_latencies(noise[:, 0] + height * abr) - 0.0056
            rates.append(np.mean(np.abs(errors) < 3e-4))
        for count in (2, 8):
            tests = skaep.estimate_threshold(range(TRIALS), replicates=noise[:, :count])
            rates.append(tests.detected.mean())
        print(f"{band[0]}-{band[1]}", *(f"{rate:10.1%}" for rate in rates))


if __name__ == "__main__":
    main()

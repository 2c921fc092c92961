"""Compare the mismatch negativity of two groups, after a new reference and a baseline.

Each simulated person hears an oddball with sixteen electrodes on. Deviant tones evoke a
frontal negativity, which is less than half as large in the patients. The errors follow
every step, from one person's fit to the difference between the groups.
"""

import mne
import numpy as np
from matplotlib import pyplot

import skaep

SFREQ, DURATION, N_PEOPLE = 125, 120, 10
MONTAGE = mne.channels.make_standard_montage("biosemi16")
CHANNELS = MONTAGE.ch_names
MISMATCH = {"controls": 4e-6, "patients": 1.5e-6}  # the mean peak, in volts
MEASURED = (0.15, 0.21)  # seconds, chosen beforehand


def record(
    mismatch: float, rng: np.random.Generator
) -> tuple[mne.io.RawArray, np.ndarray]:
    """Return one person's EEG and events."""
    info = mne.create_info(CHANNELS, SFREQ, "eeg").set_montage(MONTAGE)
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    distances = np.linalg.norm(places - places[CHANNELS.index("Fz")], axis=1)
    frontal = np.exp(-((distances / 0.1) ** 2))

    times = np.arange(SFREQ // 2) / SFREQ
    n1, mmn, p2 = (np.exp(-(((times - x) / 0.04) ** 2)) for x in (0.1, 0.18, 0.2))
    standard = 2e-6 * (p2 - n1)
    waves = [standard, standard - mismatch * rng.normal(1, 0.2) * mmn]
    onsets = skaep.simulate.jittered_onsets(
        DURATION - 1, SFREQ, (0.3, 0.5), random_state=rng
    )
    is_deviant = rng.random(len(onsets)) < 0.2

    shared, *own = (
        skaep.simulate.noise(
            DURATION * SFREQ, SFREQ, "pink", std=4e-6, random_state=rng
        )
        for _ in range(1 + len(CHANNELS))
    )
    eeg = np.array(own) + 2 * shared  # the recording's reference is noisy
    for onset, kind in zip(onsets, is_deviant.tolist(), strict=True):
        eeg[:, onset : onset + len(times)] += np.outer(frontal, waves[kind])
    return mne.io.RawArray(eeg, info), np.c_[onsets, 0 * onsets, 1 + is_deviant]


def analyse(raw: mne.io.RawArray, events: np.ndarray) -> skaep.Responses:
    names = {"standard": 1, "deviant": 2}
    responses = skaep.deconvolve(raw, events, names, preset="cortical")
    return responses.set_eeg_reference("average").apply_baseline((-0.1, 0))


def main() -> None:
    mne.set_log_level("WARNING")
    rng = np.random.default_rng(0)
    groups = {
        name: skaep.grand_average(
            [analyse(*record(size, rng)) for _ in range(N_PEOPLE)]
        )
        for name, size in MISMATCH.items()
    }
    between = skaep.compare_groups(groups["patients"], groups["controls"])

    figure, axes = pyplot.subplots(
        1, 3, figsize=(13, 4), sharey=True, layout="constrained"
    )
    shown = groups | {"difference": between}
    for ax, (title, responses) in zip(axes, shown.items(), strict=True):
        mismatch = responses.contrast("deviant-standard")
        row = mismatch.mean_amplitude(*MEASURED).set_index("channel").loc["Fz"]
        print(
            f"{title}: {1e6 * row['amplitude']:.2f} ± {1e6 * row['std']:.2f} µV at Fz, "
            f"p = {row['p_value']:.1g}"
        )
        mismatch.plot(picks="Fz", ax=ax)
        ax.set_title(f"Fz, {title}", loc="left")
    figure.savefig("two_groups.png", dpi=150)
    pyplot.close(figure)
    between.report("two_groups.html", overwrite=True, contrasts=["deviant-standard"])
    print("Wrote two_groups.png and two_groups.html")


if __name__ == "__main__":
    main()

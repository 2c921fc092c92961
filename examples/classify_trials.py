"""Tell loud sounds from soft ones in single trials whose responses overlap.

The simulated sounds come 100 to 200 ms apart, in EEG with blinks. Removing the
neighbours' responses helps a classifier, and whitening helps it more.
"""

import mne
import numpy as np
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score

import skaep

TMIN, TMAX = -0.05, 0.4


def main() -> None:
    mne.set_log_level("ERROR")
    runs = [
        skaep.simulate.recording(
            60,
            250,
            (0.1, 0.2),
            level=[20, 80],
            n_channels=3,
            noise_std=4e-6,
            random_state=seed,
        )
        for seed in range(4)
    ]
    raws, event_id = [run.to_raw() for run in runs], runs[0].event_id

    filtered = [raw.copy().filter(1, 30) for raw in raws]
    epochs = [
        mne.Epochs(raw, run.events, event_id, TMIN, TMAX, None, "eeg", preload=True)
        for raw, run in zip(filtered, runs, strict=True)
    ]
    cleaned = skaep.single_trials(filtered, None, event_id, TMIN, TMAX)
    whitened = skaep.single_trials(raws, None, event_id, TMIN, TMAX, whiten=True)
    labels, run_numbers = cleaned.events[:, 2], cleaned.metadata["run"]

    classifier = skaep.MatchedFilterClassifier()
    shuffled = np.random.default_rng(0).permutation(labels)
    print(f"{len(labels)} trials; AUC, mean and SD over the runs left out")
    for name, trials, y in [
        ("MNE's epochs", mne.concatenate_epochs(epochs), labels),
        ("neighbours removed", cleaned, labels),
        ("whitened too", whitened, labels),
        ("labels shuffled", whitened, shuffled),
    ]:
        scores = cross_val_score(
            classifier,
            trials.get_data(),
            y,
            groups=run_numbers,
            cv=LeaveOneGroupOut(),
            scoring="roc_auc",
        )
        print(f"{name:<20}{scores.mean():.3f} ({scores.std(ddof=1):.3f})")

    # Trials that are not whitened give a pattern in volts.
    patterns = classifier.fit(cleaned, labels).patterns_
    figure = skaep.viz.plot_patterns(
        patterns, cleaned.times, classes=list(event_id), channels=cleaned.ch_names
    )
    figure.savefig("classify_trials.png", dpi=150)


if __name__ == "__main__":
    main()

"""Tell listeners with a hearing loss from those without, and see what gave them away.

Each simulated listener is recorded twice, at two different sampling rates. A search
tunes the basis and the penalty, within folds that keep each listener's two visits
together. The scores show that the pipeline works, and say nothing about real patients.
"""

import tempfile
from pathlib import Path

import mne
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaep import AEPFeatures, simulate

N_LISTENERS, N_HELD_OUT = 20, 6


def record_cohort(folder: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Save 30 s of 70 dB clicks for each visit; return paths, labels and listeners."""
    rng, rows = np.random.default_rng(0), []
    for listener in range(N_LISTENERS):
        has_loss = listener % 2 == 1
        level = 70 - (rng.uniform(25, 55) if has_loss else rng.uniform(0, 15))
        for visit, sfreq in enumerate([2000, 2048]):
            made = simulate.recording(
                30, sfreq, level=level, noise_std=5e-6, random_state=rng
            )
            path = folder / f"listener-{listener}-visit-{visit}_raw.fif"
            made.to_raw().save(path)
            rows.append((path, "loss" if has_loss else "normal", listener))
    paths, labels, listeners = map(np.array, zip(*rows, strict=True))
    return paths, labels, listeners


def main() -> None:
    mne.set_log_level("ERROR")
    with tempfile.TemporaryDirectory() as folder:
        paths, labels, listeners = record_cohort(Path(folder))
        new = listeners < N_HELD_OUT
        # With a memory, the search does not fit a recording again for each fold and C.
        features = AEPFeatures(tmax=0.4, l_freq=1, memory=Path(folder, "cache"))
        search = GridSearchCV(
            make_pipeline(features, StandardScaler(), LogisticRegression()),
            {
                "aepfeatures__samples_per_decade": [15, 40],
                "logisticregression__C": [0.01, 1],
            },
            scoring="roc_auc",
            cv=StratifiedGroupKFold(2),
        ).fit(paths[~new], labels[~new], groups=listeners[~new])
        score = search.score(paths[new], labels[new])
        features, classifier = search.best_estimator_[0], search.best_estimator_[1:]
        table = features.transform(paths[~new])

    print(f"{table.shape[1]} features at {features.sfreq_:g} Hz")
    print(f"chosen: {search.best_params_}")
    print(f"AUC of the listeners held out: {score:.2f}")
    figure = features.plot_patterns(classifier, table)
    figure.savefig("hearing_loss_cohort.png", dpi=150)


if __name__ == "__main__":
    main()

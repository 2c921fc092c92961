"""Tell from real ABR averages whether a response is there, and the ear impaired.

A response is "there" above the laboratory's threshold. Each animal in turn is
classified by a logistic regression that was fitted to the others.

Run as ``python examples/chinchilla_classification.py DATA``. DATA/chinchilla_abr holds
level series and thresholds by the Heinz laboratory, Purdue (HeinzLabPurdue/FFR_DTpaper,
MIT).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaep import LinLogRRCBasis
from skaep.estimators import LatencyBandPower

SFREQ = 24_414
N_LAGS = 756  # the shortest record
TMIN = -0.007  # the first wave comes about 8 ms into a record, 1 ms after the sound
RESPONSE = (0.0005, 0.0095)
LOUD = 45  # dB; above every ear's threshold


def read_averages(folder: Path) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the waveforms, (n_averages, n_lags), and what is known of each."""
    waveforms, facts = [], []
    for path in sorted(folder.glob("*.mat")):
        animal, hearing, *_ = path.stem.split("_")
        abrs = loadmat(path, simplify_cells=True)["abrs"]
        thresholds = dict(abrs["thresholds"][:, :2])
        for frequency, level, *samples in abrs["waves"]:
            if frequency in thresholds:
                waveforms.append(samples[:N_LAGS])
                present = level > thresholds[frequency]
                facts.append((animal, level, present, hearing == "HI"))
    columns = ["animal", "level", "present", "impaired"]
    return np.array(waveforms), pd.DataFrame(facts, columns=columns)


def make_features(waveforms: np.ndarray) -> dict[str, np.ndarray]:
    """Return each set of features. A row depends on its own waveform alone."""
    times = TMIN + np.arange(N_LAGS) / SFREQ
    inside = (RESPONSE[0] <= times) & (times <= RESPONSE[1])
    log_rms = np.log(waveforms[:, inside].std(axis=1, keepdims=True))
    log_noise = np.log(waveforms[:, times < 0].std(axis=1, keepdims=True))
    basis = LinLogRRCBasis(sfreq=SFREQ, tmin=TMIN)
    over_noise = LatencyBandPower(SFREQ, TMIN)
    without_noise = LatencyBandPower(SFREQ, TMIN, baseline=None)
    return {
        "samples": waveforms,
        "coefficients": basis.fit_transform(waveforms),
        "RMS of one window": log_rms,
        "RMS over baseline": log_rms - log_noise,
        "band power alone": without_noise.fit_transform(waveforms),
        "band power over baseline": over_noise.fit_transform(waveforms),
    }


def held_out_auc(features: np.ndarray, facts: pd.DataFrame, label: str) -> str:
    """Give the AUC over all animals, and its mean within those with both labels."""
    scores = cross_val_predict(
        make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000)),
        features,
        facts[label],
        groups=facts.animal,
        cv=LeaveOneGroupOut(),
        method="decision_function",
    )
    within = [
        roc_auc_score(own[label], own.score)
        for _, own in facts.assign(score=scores).groupby("animal")
        if own[label].nunique() == 2
    ]
    return f"{roc_auc_score(facts[label], scores):.2f} / {np.mean(within):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_folder", type=Path)
    waveforms, facts = read_averages(parser.parse_args().data_folder / "chinchilla_abr")
    loud = (facts.level > LOUD).to_numpy()

    print(f"{len(facts)} averages; AUC over all animals / within an animal")
    titles = "response?", "impaired?", f"above {LOUD} dB"
    print(f"{'':<26}{'features':>9}", *(f"{title:>13}" for title in titles))
    for name, features in make_features(waveforms).items():
        cells = (
            held_out_auc(features, facts, "present"),
            held_out_auc(features, facts, "impaired"),
            held_out_auc(features[loud], facts[loud], "impaired"),
        )
        print(f"{name:<26}{features.shape[1]:>9}", *(f"{cell:>13}" for cell in cells))


if __name__ == "__main__":
    main()

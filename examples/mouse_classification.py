"""Tell mouse ABR records at 50 dB from those at 0 dB, by samples or coefficients.

Four linear classifiers each try both kinds of feature. The folds are contiguous,
because neighbouring records may share noise.

Run as ``python examples/mouse_classification.py DATA``. DATA/mouse_sweeps holds records
by Wang et al. (2021, iScience 24:103285).
"""

import argparse
from pathlib import Path

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaep import LinLogRRCBasis


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_folder", type=Path)
    path = parser.parse_args().data_folder / "mouse_sweeps" / "sweeps.npz"
    with np.load(path) as sweeps:
        quiet, loud = sweeps["db00"], sweeps["db50"]
    records = np.vstack([quiet, loud], dtype=float)
    is_loud = np.arange(len(records)) >= len(quiet)
    basis = LinLogRRCBasis(sfreq=24_414).fit(records)

    print(f"{len(records)} records; AUC, mean and SD over 5 folds")
    titles = f"{records.shape[1]} samples", f"{basis.n_components_} coefficients"
    print(f"{'':<22}{titles[0]:>18}{titles[1]:>18}")
    for name, steps in {
        "LDA": [LinearDiscriminantAnalysis()],
        "shrinkage LDA": [LinearDiscriminantAnalysis("lsqr", "auto")],
        "logistic, scaled": [StandardScaler(), LogisticRegression(max_iter=2000)],
        "logistic, in volts": [LogisticRegression()],
    }.items():
        cells = []
        for pipeline in (make_pipeline(*steps), make_pipeline(basis, *steps)):
            scores = cross_val_score(pipeline, records, is_loud, scoring="roc_auc")
            cells.append(f"{scores.mean():.3f} ({scores.std():.3f})")
        print(f"{name:<22}{cells[0]:>18}{cells[1]:>18}")


if __name__ == "__main__":
    main()

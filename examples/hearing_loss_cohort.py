"""Tell listeners with a hearing loss from those without, from raw recordings.

Each simulated listener is recorded twice, so the folds are split by listener. The
scores show that the pipeline works, and say nothing about real patients.
"""

import tempfile
from pathlib import Path

import mne
import numpy as np
from matplotlib import pyplot
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    StratifiedGroupKFold,
    cross_val_predict,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaep import AEPFeatures, LinLogRRCBasis, SubspaceConstrainedLS, simulate

SFREQ, TMAX, N_LISTENERS = 4000, 0.4, 30


def record_cohort(folder: Path) -> tuple[list[Path], list[bool], list[int]]:
    """Save a minute of 70 dB clicks for each visit; return paths, labels and groups."""
    rng = np.random.default_rng(0)
    times = np.arange(round(TMAX * SFREQ) + 1) / SFREQ
    paths, impaired, listeners = [], [], []
    for listener in range(N_LISTENERS):
        has_loss = listener % 2 == 1
        loss = rng.uniform(25, 55) if has_loss else rng.uniform(0, 15)
        size = rng.lognormal(0, 0.2)
        response = size * simulate.pathway_response(times, level=70 - loss)
        for visit in (1, 2):
            made = simulate.recording(
                60, SFREQ, response=response, noise_std=10e-6, random_state=rng
            )
            paths.append(folder / f"listener-{listener}-visit-{visit}_raw.fif")
            made.to_raw().save(paths[-1])
            impaired.append(has_loss)
            listeners.append(listener)
    return paths, impaired, listeners


def main() -> None:
    mne.set_log_level("ERROR")
    model = SubspaceConstrainedLS(0, TMAX, SFREQ, basis=LinLogRRCBasis(20, tail="full"))
    features = AEPFeatures(model, event_id={"click": 1}).set_output(transform="pandas")
    with tempfile.TemporaryDirectory() as folder:
        paths, impaired, listeners = record_cohort(Path(folder))
        # A row depends on its own recording alone, so one table serves all folds.
        table = features.fit_transform(paths)

    print(f"{len(table)} recordings, {table.shape[1]} features")
    print(f"{'':<18}{'accuracy':>10}{'AUC':>8}{'probabilities':>24}")
    for name, steps in {
        "StandardScaler": [StandardScaler(), LogisticRegression()],
        "volts, unscaled": [LogisticRegression()],
    }.items():
        pipeline = make_pipeline(*steps)
        scores = cross_validate(
            pipeline,
            table,
            impaired,
            groups=listeners,
            cv=StratifiedGroupKFold(5),
            scoring=["accuracy", "roc_auc"],
        )
        chances = pipeline.fit(table, impaired).predict_proba(table)[:, 1]
        print(
            f"{name:<18}{scores['test_accuracy'].mean():>10.2f}"
            f"{scores['test_roc_auc'].mean():>8.2f}"
            f"{chances.min():>15.3f} to {chances.max():.3f}"
        )

    held_out = cross_val_predict(
        make_pipeline(StandardScaler(), LogisticRegression()),
        table,
        impaired,
        groups=listeners,
        cv=StratifiedGroupKFold(5),
        method="predict_proba",
    )[:, 1]
    figure, ax = pyplot.subplots(figsize=(8, 4), layout="constrained")
    groups = [held_out[np.equal(impaired, has_loss)] for has_loss in (False, True)]
    ax.hist(groups, np.linspace(0, 1, 11), label=["normal hearing", "hearing loss"])
    ax.set(xlabel="Predicted chance of a loss, when held out", ylabel="Recordings")
    ax.legend(loc="upper center", frameon=False)
    figure.savefig("hearing_loss_cohort.png", dpi=150)
    pyplot.close(figure)


if __name__ == "__main__":
    main()

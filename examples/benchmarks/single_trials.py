"""`MatchedFilterClassifier` beside shrinkage LDA and pyRiemann, leaving a run out.

Run as ``python examples/benchmarks/single_trials.py DATA``, where DATA holds
``auditory_oddball``, ``background_eeg`` and ``mouse_sweeps``. It needs pyRiemann. The
peers get MNE's epochs at 1 to 30 Hz. The mouse's sweeps are cut already, so all get the
same; a fifth of each level stands in for a run. Times include the cutting.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from mne.decoding import Vectorizer
from pyriemann.estimation import ERPCovariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skaep

TMIN, TMAX, SFREQ = -0.1, 0.8, 256
SIZES = (50, 100, 200, 400, 800)  # of the training set
DENSITIES = (5, 10, 20, 40, 80)  # samples per decade
OURS = skaep.MatchedFilterClassifier()


class Trials(NamedTuple):
    """Trials in any unit, and each one's class and run."""

    X: np.ndarray
    y: np.ndarray
    runs: np.ndarray


class Task(NamedTuple):
    """How the peers' trials are cut, how ours are, and LDA's step in samples."""

    epochs: Callable[[], Trials]
    ours: Callable[[], Trials]
    timing: dict[str, float]
    step: int


def epochs_of(raws: list[mne.io.BaseRaw]) -> Trials:
    parts = []
    for run, raw in enumerate(raws):
        events, eeg = mne.find_events(raw), raw.copy().pick("eeg").filter(1, 30)
        cut = mne.Epochs(eeg, events, None, TMIN, TMAX, None, preload=True)
        parts.append((cut.get_data(units="uV"), cut.events[:, 2], [run] * len(cut)))
    return Trials(*map(np.concatenate, zip(*parts, strict=True)))


def whitened(raws: list[mne.io.BaseRaw]) -> Trials:
    cut = skaep.single_trials(raws, tmin=TMIN, tmax=TMAX, whiten=True)
    return Trials(cut.get_data(), cut.events[:, 2], cut.metadata["run"].to_numpy())


def continuous(raws: list[mne.io.BaseRaw]) -> Task:
    timing = {"sfreq": SFREQ, "tmin": TMIN}
    return Task(partial(epochs_of, raws), partial(whitened, raws), timing, 4)


def overlapping(backgrounds: list[np.ndarray], size: float) -> list[mne.io.BaseRaw]:
    """Add responses 80 to 160 ms apart. A quarter have a late wave too."""
    rng, times, raws = np.random.default_rng(0), np.arange(0, 0.7, 1 / SFREQ), []

    def wave(latency: float, width: float) -> np.ndarray:
        return 1e-6 * np.exp(-0.5 * ((times - latency) / width) ** 2)

    usual = np.outer([1, 0.6, 0.6, 1], 6 * wave(0.19, 0.035) - 6 * wave(0.1, 0.02))
    info = mne.create_info(5, SFREQ, ["eeg"] * 4 + ["stim"])
    for background in backgrounds:
        data = np.r_[background, 0 * background[:1]]
        onsets = np.cumsum(SFREQ * rng.uniform(0.08, 0.16, 2000)).astype(int)
        for onset in onsets[onsets < data.shape[1] - SFREQ]:
            is_rare = rng.random() < 0.25
            late = size * rng.lognormal(0, 0.3) * wave(rng.normal(0.35, 0.02), 0.05)
            response = usual + is_rare * np.outer([1, -0.3, 0.2, 0.8], late)
            data[:4, onset : onset + len(times)] += response
            data[4, onset] = 1 + is_rare
        raws.append(mne.io.RawArray(data, info))
    return raws


def mouse(data: Path, level: int) -> Task:
    with np.load(data / "mouse_sweeps" / "sweeps.npz") as file:
        both = [1e6 * file[name].astype(float) for name in ("db00", f"db{level}")]
    trials = Trials(
        np.concatenate(both)[:, None],
        np.repeat([0, 1], [len(each) for each in both]),
        np.concatenate([5 * np.arange(len(each)) // len(each) for each in both]),
    )
    return Task(lambda: trials, lambda: trials, {"sfreq": 24_414}, 1)


def tasks(data: Path) -> dict[str, Task]:
    def read(folder: str) -> list[mne.io.BaseRaw]:
        paths = sorted((data / folder).glob("*.fif"))
        return [mne.io.read_raw(path, preload=True) for path in paths]

    real = [raw.get_data("eeg") for raw in read("background_eeg")]
    real = [half for run in real for half in np.array_split(run, 2, axis=1)]
    noise = partial(skaep.simulate.noise, 60 * SFREQ, SFREQ, std=1e-5, n_channels=4)
    made = [noise("pink", random_state=seed).T for seed in range(6)]
    return {
        "oddball": continuous(read("auditory_oddball")),
        "mouse 50 dB": mouse(data, 50),
        "mouse 30 dB": mouse(data, 30),
        "overlap, headband": continuous(overlapping(real, 4)),
        "overlap, pink": continuous(overlapping(made, 8)),
        "overlap, strong": continuous(overlapping(made, 24)),
    }


def peers(step: int) -> dict[str, Any]:
    def tangent(covariances: Any) -> Any:
        return make_pipeline(covariances, TangentSpace(), LogisticRegression())

    thinned = FunctionTransformer(lambda X: X[..., ::step])
    lda = LinearDiscriminantAnalysis("lsqr", "auto")
    return {
        "shrinkage LDA": make_pipeline(thinned, Vectorizer(), lda),
        "ERP covariances": tangent(ERPCovariances(estimator="oas")),
        "xDAWN covariances": tangent(XdawnCovariances(2, estimator="oas")),
    }


def scored(model: Any, cut: Callable[[], Trials]) -> tuple[np.ndarray, float]:
    """Return each fold's AUC, and the least time of a few for the whole job."""
    seconds: list[float] = []
    while len(seconds) < 5 and sum(seconds) < 3:
        start, (X, y, runs) = time.perf_counter(), cut()
        scores = cross_val_score(
            model, X, y, groups=runs, cv=LeaveOneGroupOut(), scoring="roc_auc"
        )
        seconds.append(time.perf_counter() - start)
    return scores, min(seconds)


def learning_curve(model: Any, trials: Trials) -> list[float]:
    """Train on three unbroken draws from each class, in its share, for each fold."""
    (X, y, runs), curve = trials, []
    for size in SIZES:
        scores = []
        for train, test in LeaveOneGroupOut().split(X, y, runs):
            for place in (0, 0.5, 1):
                rows = []
                for own in (train[y[train] == label] for label in np.unique(y)):
                    count = round(size * len(own) / len(train))
                    rows.extend(own[round(place * (len(own) - count)) :][:count])
                values = model.fit(X[rows], y[rows]).decision_function(X[test])
                scores.append(roc_auc_score(y[test], values))
        curve.append(np.mean(scores))
    return curve


def basis_sweep(task: Task) -> pd.DataFrame:
    """Give the AUC, and the time over that with samples, by the size of the basis."""
    trials, lda, table = task.ours(), peers(1)["shrinkage LDA"], {}
    for density in (*DENSITIES, None):
        X = trials.X
        if density:
            X = skaep.LinLogRRCBasis(density, tail="full", **task.timing).fit_transform(
                X
            )
        cut = partial(trials._replace, X=X)
        (ours, seconds), (other, others) = scored(OURS, cut), scored(lda, cut)
        table[X.shape[-1]] = ours.mean(), seconds, other.mean(), others
    frame = pd.DataFrame(table, ["ours", "our time", "LDA", "LDA's time"])
    frame.iloc[1::2] = frame.iloc[1::2].div(frame.iloc[1::2, -1], axis=0)
    return frame


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    mne.set_log_level("ERROR")
    for title, task in tasks(parser.parse_args().data).items():
        models = {"ours": (OURS, task.ours), "ours on epochs": (OURS, task.epochs)}
        models |= {name: (m, task.epochs) for name, m in peers(task.step).items()}
        results = {name: scored(*pair) for name, pair in models.items()}
        table = {
            name: (scores.mean(), scores.std(ddof=1), seconds / results["ours"][1])
            for name, (scores, seconds) in results.items()
        }
        frame = pd.DataFrame(table, ["AUC", "SD over folds", "time over ours"]).T
        print(f"\n{title}: {len(task.ours().y)} trials\n{frame.round(3)}")
        best = frame["AUC"][list(peers(1))].idxmax()
        wins = np.sum(results["ours"][0] > results[best][0])
        print(f"ours is ahead of {best} in {wins} of {len(results[best][0])} folds")
        curves = {
            n: learning_curve(models[n][0], models[n][1]()) for n in ("ours", best)
        }
        print("By training trials", pd.DataFrame(curves, SIZES).T.round(3), sep="\n")
        if not title.startswith("overlap"):
            print("By coefficients", basis_sweep(task).round(3), sep="\n", flush=True)


if __name__ == "__main__":
    main()

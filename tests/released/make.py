"""Write the fixtures of a release: ``python tests/released/make.py FOLDER``.

Run it once, with that release installed and ``tests`` on the path.
"""

import gzip
import json
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from released_inputs import (
    SFREQ,
    SPLIT,
    arrays,
    flags,
    homes,
    raw,
    signatures,
    sweeps,
    trials,
)

import skaep

WINDOW = -0.02, 0.1, SFREQ


def regressors():
    rows = np.cos(np.outer(np.arange(8), np.linspace(0, np.pi, 25)))
    band = skaep.BandLimitedBasis(None, 40, SFREQ)
    return {
        "rslsd": skaep.RSLSDRegressor(*WINDOW, alpha=2.0),
        "subspace": skaep.SubspaceConstrainedLS(*WINDOW),
        "array_basis": skaep.SubspaceConstrainedLS(*WINDOW, basis=rows),
        "colored": skaep.SubspaceConstrainedLS(*WINDOW, basis=band, noise="colored"),
        "adaptive": skaep.RSLSDRegressor(*WINDOW, noise="adaptive"),
        "cv": skaep.SubspaceConstrainedLSCV(*WINDOW, samples_per_decade=(10, 20)),
        "irsa": skaep.IRSARegressor(*WINDOW),
        "split": skaep.SplitIRSARegressor(*WINDOW, isi_bins=[0, 0.1, 1]),
    }


def fixtures():
    """Yield a name, an object, and what this release computes with it."""
    X, y, weights, runs = arrays()
    for name, model in regressors().items():
        model.fit(X, y, weights, runs)
        std = skaep.assess(model, X, y, weights, runs).std
        yield f"fitted {name}", model, (model.predict(X[:300], runs[:300]), std)
    for name in ("rslsd", "subspace", "irsa", "split"):
        whole = regressors()[name].fit(X, y, weights, runs)
        start = (part[:SPLIT] for part in (X, y, weights, runs))
        yield f"begun {name}", regressors()[name].partial_fit(*start), whole.response_
    # A continuous regressor keeps another kind of state than events do.
    sound = np.cos(np.arange(3000.0) ** 1.5)[:, None]
    whole = regressors()["rslsd"].fit(sound, y, weights, runs)
    start = (part[:SPLIT] for part in (sound, y, weights, runs))
    yield "dense", regressors()["rslsd"].partial_fit(*start), whole.response_
    for model in (
        skaep.LinLogRRCBasis(20),
        skaep.BandLimitedBasis(1, 30, SFREQ),
        skaep.GSADenoiser(-0.15, SFREQ),
        skaep.SDEMDenoiser(-0.15, SFREQ),
        skaep.SRMDenoiser(-0.15, SFREQ, n_components=10),
    ):
        yield f"trials {type(model).__name__}", model, model.fit_transform(trials())
    splitter = skaep.ISISplitter(SFREQ)
    yield "splitter", splitter, splitter.fit_transform(X).toarray()
    features = skaep.AEPFeatures(regressors()["subspace"])
    rows = features.fit_transform([raw(0), raw(1)])
    yield "features", features, (rows, list(features.get_feature_names_out()))
    responses = skaep.deconvolve(raw(), tmin=-0.02, tmax=0.1)
    quality = responses.quality
    answers = responses["tone"].data, quality.p_value(0, 0.1), quality.wave_std
    yield "responses", responses, answers


def results():
    """Yield the kinds of result that came with release 0.2.0, as `fixtures` does."""
    ends = {"tone": 0.1, "click": 0.06}
    for method in ("subspace", "rslsd"):
        both = skaep.deconvolve(raw(), tmin=-0.02, tmax=ends, method=method)
        difference = both.contrast({"tone": 1, "click": -1})
        yield f"windows {method}", both, difference.quality.std
    people = [skaep.deconvolve(raw(seed), tmax=0.1) for seed in range(5)]
    group = skaep.grand_average(people)
    yield "group", group, group.quality.p_value()
    average = skaep.average_epochs(sweeps(1))
    yield "average", average, average.quality.p_value(0.001, 0.01)
    test = skaep.SequentialTest(0.001, 0.01)
    test.update(skaep.average_epochs(sweeps(0.1)).quality)
    yield "sequential", test, test.p_value_.copy()
    levels = {level: sweeps(level / 40, level) for level in (0, 20, 40)}
    series = skaep.LevelSeries(0.001, 0.01).fit(levels)
    yield "series", series, skaep.LevelSeries(0.001, 0.01).fit(levels).response_
    with tempfile.TemporaryDirectory() as folder:
        for level, epochs in levels.items():
            epochs.save(Path(folder, f"click_{level}dB-epo.fif"))
        audiogram = skaep.measure_audiogram(folder)
    yield "audiogram", audiogram, audiogram.describe()


def write(path, items):
    kept = {name: (pickle.dumps(item), right) for name, item, right in items}
    path.write_bytes(gzip.compress(pickle.dumps(kept), mtime=0))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    warnings.simplefilter("ignore")
    write(folder / "pickles.gz", fixtures())
    if skaep.__version__ != "0.1.0":
        write(folder / "results.gz", results())
    (folder / "homes.txt").write_text("".join(f"{m}:{n}\n" for m, n in homes()))
    listed = {**signatures(), **flags()}
    lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in listed.items())
    (folder / "interface.json").write_text(f"{{\n{lines}\n}}\n")

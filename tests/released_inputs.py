"""The inputs of the release fixtures, built without skaep so that they never change."""

import importlib
import inspect

import mne
import numpy as np
from scipy import sparse

SFREQ = 200.0
SPLIT = 1500  # where the recording of the half-fitted models stops
PACKAGES = ("", ".adapters", ".estimators", ".io", ".simulate", ".stats", ".viz")


def arrays(seed=0):
    """Return X, y, weights and runs: two event types, two channels, two runs."""
    rng = np.random.RandomState(seed)
    X = (rng.rand(3000, 2) < 0.04) * 1.0
    lags = np.arange(20)
    shapes = np.sin(lags / 2) * np.hanning(20), np.cos(lags / 3) * np.hanning(20)
    clean = sum(np.convolve(x, h)[:3000] for x, h in zip(X.T, shapes, strict=True))
    y = np.c_[clean, -clean / 2] + rng.randn(3000, 2) + [3, -1]
    weights = np.ones(3000)
    weights[400:450], weights[1480:1490] = 0, 0.5
    return sparse.csc_array(X), y, weights, np.arange(3000) // 1000 > 0


def raw(seed=0):
    X, y, _, _ = arrays(seed)
    info = mne.create_info(["Cz", "Fz"], SFREQ, "eeg")
    samples, columns = X.nonzero()
    names = np.array(["tone", "click"])[columns]
    marks = mne.Annotations(samples / SFREQ, 0, names)
    return mne.io.RawArray(1e-6 * y.T, info, verbose=False).set_annotations(marks)


def trials():
    rng = np.random.RandomState(1)
    return rng.randn(12, 60) + np.r_[np.zeros(30), 3 * np.hanning(30)]


def sweeps(size, seed=0):
    """Return 40 sweeps of 12 ms, with a brainstem-like wave of this size in µV."""
    wave = np.sin(np.arange(60) / 1.5) * np.hanning(60)
    data = size * wave + np.random.RandomState(seed).randn(40, 1, 60)
    info = mne.create_info(["Cz"], 5000, "eeg")
    return mne.EpochsArray(1e-6 * data, info, verbose=False)


def _parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in listed
    ]


def signatures():
    """Return the parameters of every public function, class and method."""
    found = {}
    for package in (*PACKAGES, ".workflows"):
        module = importlib.import_module(f"skaep{package}")
        for name in module.__all__:
            item, where = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.ismodule(item) or not callable(item):
                continue
            is_class = inspect.isclass(item)
            is_warning = is_class and issubclass(item, Warning)
            found[where] = None if is_warning else _parameters(item)
            for key, member in inspect.getmembers(item) if is_class else ():
                ours = getattr(member, "__module__", "") or ""
                if key.startswith("_") or key.endswith("_request"):
                    continue
                if inspect.isfunction(member) and ours.startswith("skaep"):
                    found[f"{where}.{key}"] = _parameters(member)
                elif isinstance(member, property):
                    found[f"{where}.{key}"] = None
    return found


def homes():
    """Return the module that defines each public name, by which a pickle finds it."""
    modules = [importlib.import_module(f"skaep{p}") for p in (*PACKAGES, ".workflows")]
    items = [getattr(module, name) for module in modules for name in module.__all__]
    return sorted({(x.__module__, x.__name__) for x in items if callable(x)})


def flags():
    """Return each command's options and their defaults."""
    from skaep.cli import main

    return {
        f"{name} {flag}": repr(parameter.to_info_dict()["default"])
        for name, command in main.commands.items()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
    }

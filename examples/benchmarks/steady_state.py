"""Measure real steady-state responses, and false ones at other frequencies.

    python examples/benchmarks/steady_state.py DATA

Each headband run has 3 s tones that are modulated at 45 or 40.018 Hz. Its markers
jitter, so each tone is timed by its own phase early on, and measured only afterwards.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

import skaep

TONES = {"1": 45, "2": 40.018}  # hertz, by event code
# Away from those, their second harmonics and the mains.
OTHERS = [22, 27, 31, 35, 49, 53, 67, 72, 76, 84, 95, 101]
WINDOW, TIMED, MEASURED = (-0.1, 3.2), (0.2, 1.4), (1.6, 3)  # seconds
CASES: dict[str, dict[str, Any] | None] = {
    **{f'`noise="{x}"`': {"noise": x} for x in ("white", "shared", "adaptive")},
    '`"rslsd"`, `"adaptive"`': {"method": "rslsd", "noise": "adaptive"},
    "`average_epochs`": None,
}

Run = tuple[mne.io.BaseRaw, np.ndarray]


def timed_runs(data: Path) -> list[Run]:
    """Return TP9 and TP10 of each run, high-passed, and its corrected events."""
    runs = []
    for path in sorted(data.glob("background_eeg/headband-*.fif")):
        raw = mne.io.read_raw(path, preload=True)
        events, sfreq = mne.find_events(raw), raw.info["sfreq"]
        both = raw.pick(["TP9", "TP10"]).filter(1, None).get_data().mean(axis=0)
        # The window must fit after a shift of up to half a cycle.
        events = events[events[:, 0] + (WINDOW[1] + 0.02) * sfreq < raw.last_samp]
        lags = np.arange(*np.rint(np.multiply(TIMED, sfreq)).astype(int))
        for event in events:
            step = 2 * np.pi * TONES[str(event[2])] / sfreq
            early = both[event[0] - raw.first_samp + lags]
            event[0] -= round(np.angle(early @ np.exp(-1j * step * lags)) / step)
        runs.append((raw, events))
    return runs


def analyse(run: Run, options: dict[str, Any] | None, **more: Any) -> skaep.Responses:
    """Deconvolve a run or, without options, average its sweeps."""
    if options is None:
        return skaep.average_epochs(mne.Epochs(*run, None, *WINDOW, None), **more)
    return skaep.deconvolve(*run, None, *WINDOW, **options, **more)


def own_tones(run: Run, options: dict[str, Any] | None) -> pd.DataFrame:
    """Return each response at its own frequency, with its size over MNE's average's."""
    table = analyse(run, options, frequencies=[*TONES.values()]).spectrum(*MEASURED)
    table = table[table["frequency"] == table["response"].map(TONES)]
    epochs, plain = mne.Epochs(*run, None, *WINDOW, None), []
    for name, frequency in TONES.items():
        mean = epochs[name].average().crop(*MEASURED)
        turning = np.exp(-2j * np.pi * frequency * mean.times)
        plain += [*2 * np.abs(np.mean(mean.data * turning, axis=1))]
    return table.assign(ratio=table["amplitude"] / plain)


def false_tones(run: Run, options: dict[str, Any] | None, shift: float) -> pd.Series:
    """Return the p-values at frequencies that no sound had."""
    others = np.add(OTHERS, shift).tolist()
    responses = analyse(run, options, frequencies=[*TONES.values(), *others])
    return responses.spectrum(*MEASURED, others)["p_value"]


def n_named(run: Run, options: dict[str, Any] | None) -> int:
    """Count the tones that a fit without frequencies warns of."""
    notices = [x for x in analyse(run, options).warnings if "sustained" in x]
    return len({name for notice in notices for name in notice.responses})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", skaep.SkaepWarning)
    runs = timed_runs(parser.parse_args().data)
    print(
        "| Fit | Amplitude over the average's | Largest p | Elsewhere, p < 0.05 (%) | "
        "Tones warned of |\n| --- | ---: | ---: | ---: | ---: |"
    )
    for title, options in CASES.items():
        own = pd.concat([own_tones(run, options) for run in runs])
        false = pd.concat(
            [false_tones(run, options, shift) for run in runs for shift in (0, 1, 2)]
        )
        named = f"{sum(n_named(run, options) for run in runs)} of {2 * len(runs)}"
        print(
            f"| {title} | {own['ratio'].min():.2f}-{own['ratio'].max():.2f} | "
            f"{own['p_value'].max():.0e} | {100 * np.mean(false < 0.05):.1f} | "
            f"{named if 'method' not in (options or {}) else ''} |",
            flush=True,
        )
    print(f"\n{len(own)} responses, and {len(false)} tests elsewhere.")

"""Replay a mouse's level series downwards, and stop each level once it is decided.

Each level's response is the template for the next. The figure compares the result
with that of a fixed number of sweeps at every level.

Run as ``python examples/early_stopping.py DATA``, where DATA holds ``mouse_sweeps``, by
Wang et al. (2021, iScience 24:103285). Writes ``early_stopping.png``.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np

import skaep

SFREQ, WINDOW = 24_414.0, (0.001, 0.008)
FIXED, BLOCK = 512, 16  # sweeps at each level without stopping, and between looks
NOISE_GOAL = 0.2e-6  # volts


def load(data: Path) -> dict[int, mne.Epochs]:
    """Return each level's sweeps, in the order in which they were recorded."""
    info = mne.create_info(["ABR"], SFREQ, "eeg")
    with np.load(data / "mouse_sweeps" / "sweeps.npz") as file:
        return {
            int(name[2:]): mne.EpochsArray(file[name][:FIXED, None], info)
            for name in file
        }


def replay(mouse: dict[int, mne.Epochs]) -> dict[int, mne.Epochs]:
    """Return the sweeps that a session needs if it ends at the first absent level."""
    spent, template = {}, None
    for level in sorted(mouse, reverse=True):
        test = skaep.SequentialTest(*WINDOW, template=template, noise_goal=NOISE_GOAL)
        for count in range(2 * BLOCK, FIXED + 1, BLOCK):
            responses = skaep.average_epochs(mouse[level][:count])
            answer = test.update(responses.quality).item()
            if answer != "continue":
                break
        print(f"{level} dB: {answer} after {count} sweeps")
        spent[level], template = mouse[level][:count], responses["1"]
        if answer != "present":
            break
    return spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    mne.set_log_level("WARNING")
    mouse = load(parser.parse_args().data)
    figure, panels = plt.subplots(1, 2, figsize=(11, 7), layout="constrained")
    sessions = {"Stopping early": replay(mouse), "Fixed": mouse}
    for ax, (name, sweeps) in zip(panels, sessions.items(), strict=True):
        series = skaep.LevelSeries(*WINDOW).fit(list(sweeps.values()), list(sweeps))
        total = sum(map(len, sweeps.values()))
        print(f"{name}: {total} sweeps, threshold {series.describe()}")
        series.plot(waves="mouse", ax=ax)
        ax.set_title(f"{name}: {total} sweeps", loc="right", fontsize="medium")
    figure.savefig("early_stopping.png", dpi=110)


if __name__ == "__main__":
    main()

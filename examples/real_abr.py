"""Waves and thresholds of recorded level series.

Two people's IHS exports and two EPL series go through `LevelSeries`. The EPL results
are compared with their authors' labels.

Run as ``python examples/real_abr.py DATA``, where DATA holds ``human_abr`` and
``epl_abr``. The first is by Wang et al. (2021, iScience 24:103285), and the second by
Brad Buran and the Eaton-Peabody Laboratories (bburan/abr). Writes ``real_abr.png``.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import pandas as pd

import skaep

FIRST_PEAK = {"P1": (0.001, 0.002)}


def band_pass(evoked: mne.Evoked, low: float, high: float) -> mne.Evoked:
    """Filter as the labels' authors did, with first-order Butterworth filters."""
    design = {"order": 1, "ftype": "butter"}
    return evoked.filter(low, high, method="iir", iir_params=design, verbose="error")


def human_series(folder: Path) -> skaep.LevelSeries:
    """Take the two buffers of each of a level's averages as its replicates."""
    averages = [one for path in folder.glob("*.TXT") for one in skaep.read_ihs(path)]
    buffers = [[band_pass(x, 150, 1500) for x in one.replicates] for one in averages]
    levels = [one.level for one in averages]
    return skaep.LevelSeries(0.004, 0.0115).fit(buffers, levels)


def epl_series(path: Path) -> skaep.LevelSeries:
    """Take one bare average a level, which has next to nothing outside the window."""
    averages = [band_pass(one, 100, 5000) for one in skaep.read_epl(path)]
    return skaep.LevelSeries(0.001, 0.008).fit(averages)


def report(
    name: str,
    series: skaep.LevelSeries,
    waves: pd.DataFrame,
    labels: Path | None = None,
) -> None:
    table = waves.pivot(index="level", columns="wave", values="latency") * 1e3
    table["p"] = series.p_values_
    print(f"\n{name}: threshold {series.threshold_:.0f} dB; latencies in ms")
    print("Interval: {:g} to {:g} dB".format(*series.threshold_interval_))
    print("Noise from", series.noise_source_)
    if labels:
        print("The authors' label:", labels.read_text().splitlines()[0])
        labelled = pd.read_csv(labels, sep="\t", skiprows=5, index_col=False)
        table["label"] = labelled.set_index("Level")["P1 Latency"]
        errors = (table["P1"] - table["label"]).abs()
        print(f"Largest difference at 40 dB and above: {errors.loc[40:].max():.3f} ms")
    print(table[::-1].round(3).to_string(na_rep="absent"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    data = parser.parse_args().data
    figure, panels = plt.subplots(1, 4, figsize=(17, 7), layout="constrained")
    for ax, name in zip(panels, ("P3", "P6", "ABR-52-3", "CAP-139-5"), strict=True):
        labels = next((data / "epl_abr").glob(f"{name}*analyzed.txt"), None)
        if labels:
            series = epl_series(data / "epl_abr" / name)
        else:
            series = human_series(data / "human_abr" / name)
        waves = series.waves(FIRST_PEAK if labels else "abr")
        report(name, series, waves, labels)
        series.plot(waves=waves, ax=ax)
        ax.set_title(name, loc="right")
    figure.savefig("real_abr.png", dpi=110)


if __name__ == "__main__":
    main()

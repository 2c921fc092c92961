"""The audiogram of a chinchilla with normal hearing, and with a hearing loss.

`measure_audiogram` finds a threshold for each stimulus from one average a level. The
figure sets those beside the laboratory's own.

Run as ``python examples/audiogram.py DATA``, where DATA holds ``chinchilla_abr``. The
averages and the thresholds to compare with are the Heinz laboratory's, at Purdue
(HeinzLabPurdue/FFR_DTpaper, MIT). Writes ``audiogram.png``.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import io

from skaep.workflows.audiograms import measure_audiogram

SESSIONS = {
    "Q358, hearing normal": "Q358_NH_2018_09_07.mat",
    "Q358, impaired": "Q358_HI_2018_10_19.mat",
}
SFREQ = 24_414.0
DELAY = 0.0065  # seconds; the response lies 7.5 to 16.5 ms into each average


def as_tdt_rows(subject: str, waves: np.ndarray) -> pd.DataFrame:
    """Lay the laboratory's rows out as in a BioSigRZ export, a format skaep reads."""
    fields = {
        "Sub. ID": subject,
        "Freq(Hz)": waves[:, 0],
        "Level(dB)": waves[:, 1].round(1),
        "No. Avgs": 1,  # not known, but alike for all
        "Samp. Per.": 1e6 / SFREQ,
        "No. Samps.": waves.shape[1] - 2,
        "O.S. Time": 0,
        "Data(uv)...": "",
    }
    return pd.DataFrame(fields).join(pd.DataFrame(waves[:, 2:]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public recordings")
    data = parser.parse_args().data / "chinchilla_abr"
    labels = {}
    with TemporaryDirectory() as folder:
        for subject, name in SESSIONS.items():
            abrs = io.loadmat(data / name, simplify_cells=True)["abrs"]
            rows = as_tdt_rows(subject, abrs["waves"])
            rows.to_csv(Path(folder, name).with_suffix(".csv"), index=False)
            labels |= {(subject, row[0]): row[1] for row in abrs["thresholds"]}
        audiogram = measure_audiogram(folder, delay=DELAY, tmin=0.001, tmax=0.01)
    table = audiogram.thresholds
    keys = zip(table["subject"], table["frequency"].fillna(0), strict=True)
    table["laboratory"] = [round(labels[key], 1) for key in keys]
    print(table[["subject", "stimulus", "threshold", "laboratory"]].to_string())
    largest = (table["threshold"] - table["laboratory"]).abs().max()
    print(f"Largest difference: {largest:.1f} dB")

    figure = audiogram.plot()
    for ax, (_, own) in zip(figure.axes, table.groupby("subject"), strict=True):
        marks = ax.plot(ax.get_xticks(), own["laboratory"], "+", c="#D55E00", zorder=4)
        ax.legend(marks, ["The laboratory's thresholds"], loc=3, frameon=False)
        ax.set(ylim=(60, -10))
    figure.set_size_inches(9, 3.8)
    figure.savefig("audiogram.png", dpi=100)


if __name__ == "__main__":
    main()

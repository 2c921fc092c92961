"""Wave I of a study of mice against the laboratory's cursors, and the time it takes.

Run as ``python examples/benchmarks/mouse_study.py FOLDER``, where FOLDER holds the two
folders ``Samp8 Female*`` of the Manor laboratory (ucsdmanorlab/abranalysis 4a71e59,
under ``ABR_ARF_files``). A record's single cursor appears to be the laboratory's wave
I, though nothing documents that.
"""

import argparse
import struct
import subprocess
import sys
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import skaep

TOLERANCE = 2e-4  # seconds between a wave that is right and the cursor
FEWEST_CURSORS = 10  # in a file whose waves were marked throughout
CURSORS = np.dtype([("ms", "<f4"), ("rest", "V32")])


def read_cursors(path: Path) -> pd.DataFrame:
    """Return the records of an ``.arf`` file that have one cursor, with its time."""
    content, rows = path.read_bytes(), []
    averages = skaep.io.read_averages(path)
    places = struct.unpack_from(f"<{len(averages)}i", content, 806)
    for one, place in zip(averages, places, strict=True):
        ms = np.frombuffer(content, CURSORS, 10, place + 102)["ms"]
        if (ms > 0).sum() == 1:
            day = str(one.date.date())
            rows.append((one.subject, day, one.frequency, one.level, ms.max() / 1e3))
    columns = ["subject", "date", "frequency", "level", "cursor"]
    return pd.DataFrame(rows, columns=columns)


def wave_one(audiogram: skaep.Audiogram) -> pd.DataFrame:
    days = audiogram.thresholds[["subject", "visit", "date"]].drop_duplicates()
    return audiogram.waves.query("wave == 'I'").merge(days)


def score(name: str, cursors: pd.DataFrame, waves: pd.DataFrame) -> None:
    both = cursors.merge(waves, how="left", validate="many_to_one")
    is_right = (both["latency"] - both["cursor"]).abs() <= TOLERANCE
    is_wrong, is_flagged = both["latency"].notna() & ~is_right, both["ambiguous"]
    print(
        f"{name}: of {len(both)} cursors, {is_right.mean():.1%} right, "
        f"{both['latency'].isna().mean():.1%} absent, "
        f"{(is_wrong & is_flagged).mean():.1%} wrong with a flag and "
        f"{(is_wrong & ~is_flagged).mean():.1%} without; "
        f"{is_flagged[is_right].mean():.1%} of the right ones flagged"
    )


def naming(folder: Path, tones: list[Path]) -> None:
    marked = {p: x for p in tones if len(x := read_cursors(p)) >= FEWEST_CURSORS}
    cursors = pd.concat(marked.values())
    score("The whole study", cursors, wave_one(skaep.measure_audiogram(folder)))
    alone = [wave_one(skaep.measure_audiogram(path)) for path in marked]
    score("Each file alone", cursors, pd.concat(alone))


def speed(tones: list[Path]) -> None:
    """Time the command, from its start to its last file."""
    seconds = {}
    for flags in ("--n-jobs 1", "--no-pooled", "--n-jobs 2"):
        with TemporaryDirectory() as out:
            command = [sys.executable, "-m", "skaep", "audiogram", *tones, "--out", out]
            start = time.perf_counter()
            subprocess.run([*command, *flags.split()], check=True, capture_output=True)
            seconds[flags] = time.perf_counter() - start
        print(
            f"{len(tones)} tone files, {flags}: {seconds[flags] / len(tones):.1f} s "
            f"each, {seconds[flags] / seconds['--n-jobs 1']:.2f} of the first"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of the study")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", skaep.SkaepWarning)
    tones = sorted(folder.rglob("*tone*.arf"))
    naming(folder, tones)
    speed(tones)


if __name__ == "__main__":
    main()

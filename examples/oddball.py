"""Deconvolve six runs of a real auditory oddball, and compare its two tones.

Tones come 0.49 to 0.73 s apart, so a one-second response overlaps the next. The
delay from trigger to sound is unknown, so the peaks are not named.

Run as ``python examples/oddball.py DATA``.

The folder holds auditory_oddball/run-1_raw.fif to run-6_raw.fif, converted from the
recordings of the muselsl authors (github.com/alexandrebarachant/muse-lsl, BSD-3).
"""

import argparse
from functools import partial
from pathlib import Path

import mne
from matplotlib import pyplot

import skaep

EVENT_ID = {"standard": 1, "deviant": 2}
CHANNELS = ["TP9", "TP10"]
TMIN, TMAX = -0.4, 1.0
COMPARED = (0.1, 0.6)  # seconds, for a mismatch response and a P3
REJECT = {"eeg": 100e-6}


def describe_peak(evoked: mne.Evoked) -> str:
    wave = evoked.get_data(CHANNELS).mean(axis=0)
    return f"{wave.max() * 1e6:.2f} uV at {evoked.times[wave.argmax()] * 1e3:.0f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data_folder", type=Path)
    folder = parser.parse_args().data_folder / "auditory_oddball"
    paths = sorted(folder.glob("run-?_raw.fif"))
    if not paths:
        parser.error(f"{folder} holds no run-1_raw.fif")
    mne.set_log_level("WARNING")
    raws = [mne.io.read_raw(path) for path in paths]

    deconvolve = partial(
        skaep.deconvolve,
        event_id=EVENT_ID,
        tmin=TMIN,
        tmax=TMAX,
        method="rslsd",
        l_freq=1,
        h_freq=30,
        reject=REJECT,
    )
    # The high-pass filter removes the offsets, and fitting them anyway adds noise.
    responses = deconvolve(raws, fit_intercept=False)
    with_offsets = deconvolve(raws, assess=False)
    print(responses.summary.to_string())

    # MNE's regression treats the runs as one, so responses cross their joins.
    joined = mne.concatenate_raws(raws, preload=True).filter(1, 30)
    by_mne = mne.stats.linear_regression_raw(
        joined, mne.find_events(joined), EVENT_ID, TMIN, TMAX, reject=REJECT
    )
    print(f"\nThe deviant's peak in the mean of {' and '.join(CHANNELS)}:")
    print(f"  skaep                  {describe_peak(responses['deviant'])}")
    print(f"  skaep with offsets     {describe_peak(with_offsets['deviant'])}")
    print(f"  linear_regression_raw  {describe_peak(by_mne['deviant'])}")

    difference = responses.contrast({"deviant": 1, "standard": -1})
    tested = difference.detection(COMPARED, correction="holm")
    print("\nDeviant minus standard, corrected for the number of channels:")
    for row in tested.itertuples():
        print(f"  {row.channel:5} p = {row.p_value:.2g}")

    figure, axes = pyplot.subplots(
        2, len(CHANNELS), figsize=(11, 6), sharey=True, layout="constrained"
    )
    for channel, (above, below) in zip(CHANNELS, axes.T, strict=True):
        responses.plot(picks=channel, ax=above)
        difference.plot(picks=channel, ax=below)
    figure.savefig("oddball.png", dpi=150)
    pyplot.close(figure)
    print("Wrote oddball.png")


if __name__ == "__main__":
    main()

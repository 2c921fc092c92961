"""Which of a recording's flat stretches are left out, and what the user is told."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from ...core.data.flat import choose_dropped
from ...core.data.steps import Steps, spans_of
from ...core.exceptions import RecordingWarning
from ...core.labels import quoted
from ...core.types import FloatArray
from ...core.wording import setting, worded
from .signals import Signals

_MOST_LISTED = 3  # stretches, so that the warning stays short


def without_dropouts(
    signals: Signals, flats: Mapping[int, Steps], by_limit: Steps
) -> Steps:
    """Return 0 in the flat stretches to leave out, and warn of them.

    ``flats`` are by position among the channels that are read. ``by_limit`` is 0 in
    the blocks that the user's ``flat`` drops, whose stretches need no warning.
    """
    names, shares, n_times = signals.derivation.names, _shares(signals), signals.n_times
    expected, news = Steps.constant(1.0, n_times), {}
    for channel, flat in flats.items():
        if not shares[channel]:
            continue
        spans = spans_of(flat)
        known = np.array([not by_limit.crop(a, b).is_unit for a, b in spans])
        # Blocks seldom begin and end with a stretch, so its ends are still to drop.
        expected = expected * Steps.excluding(spans[known], n_times)
        if not known.all():
            news[channel] = Steps.excluding(spans[~known], n_times)
    kept, too_costly = choose_dropped(news, shares, signals.unmarked * expected)
    if not kept.is_unit:
        lost = Steps(kept.starts, 1 - kept.values, n_times)
        channels = [names[c] for c in news if (lost * news[c]).total() < lost.total()]
        _warn(
            f"{quoted(channels)} is flat for {_describe(signals, kept)}, as when the "
            "amplifier is at its rail or samples are lost. That time is left out of "
            "all channels.",
            "Check the recording there. Annotate it as bad to silence this warning.",
            channels,
        )
    for channel in too_costly:
        name, is_reference = names[channel], channel in signals.derivation.references
        _warn(
            f"{name!r} is flat for {_describe(signals, news[channel])}, which is too "
            "much to leave out of the other channels. Its response is too small"
            f"{', and it spoils the reference' * is_reference}.",
            f"Analyse it alone, with {setting('picks', [name])}, or "
            + worded("mark it as bad.", command="leave it out."),
            [name],
        )
    return kept * expected


def _shares(signals: Signals) -> FloatArray:
    """Return how much of the result rests on each channel that is read."""
    derivation = signals.derivation
    analysed = signals.good & (np.array(signals.info.get_channel_types()) != "stim")
    shares = np.zeros(len(derivation.names))
    shares[: len(analysed)] = analysed
    if n_references := len(derivation.references):
        n_referenced = (analysed & derivation.referenced).sum()
        shares[derivation.references] += n_referenced / n_references
    return shares / max(analysed.sum(), 1)


def _describe(signals: Signals, flat: Steps) -> str:
    """Say how long stretches last, and where they are from the start of their file."""
    sfreq, places = signals.info["sfreq"], []
    files = list(zip(signals.offsets, signals.offsets[1:], strict=False))
    for number, (first, last) in enumerate(files, start=1):
        where = f" of run {number}" * (len(files) > 1)
        spans = (spans_of(flat.crop(first, last)) / sfreq).round(2)
        places += [f"{start:g} to {stop:g} s{where}" for start, stop in spans]
    listed = ", ".join(places[:_MOST_LISTED])
    if len(places) > _MOST_LISTED:
        listed += f" and {len(places) - _MOST_LISTED} more"
    seconds = (flat.n_times - flat.total()) / sfreq
    return f"{round(seconds, 2):g} of {round(flat.n_times / sfreq, 2):g} s ({listed})"


def _warn(cause: str, remedy: str, channels: Sequence[str]) -> None:
    warnings.warn(RecordingWarning(cause, remedy, channels=channels), stacklevel=3)

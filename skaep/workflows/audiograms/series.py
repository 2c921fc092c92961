"""One series: its fit, the naming of its waves, and the record that is kept of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ...core.types import FloatArray
from ...core.wording import setting
from ...io.levels.records import MEASURES, SeriesKey, SeriesRecord
from ...stats.waves.delay import first_wave, with_first_wave_at
from ...stats.waves.picking import Waveform
from ...stats.waves.presets import Pattern, level_pattern
from ..level_inputs import are_live
from ..level_series import LevelSeries
from ..notices import about
from .checks import check_agreement
from .defaults import check_human_size
from .labelling import Labelled
from .visits import day_of

BACKWARDS = "levels run backwards"
# A subject or a stimulus whose wave I is earlier than the study's by more than this is
# named by its own. One that is later is not, since it may just have lost that wave.
_EARLIER = 0.0003  # seconds


@dataclass(frozen=True)
class Plan:
    """How a series is to be measured. ``is_guess`` is about ``preset``."""

    title: str
    preset: str
    is_guess: bool
    window: tuple[float, float]
    significance: float
    pooled: bool
    invert: bool


@dataclass(frozen=True, eq=False)
class Fitted:
    """A series with its threshold, and its loudest response if it has one."""

    series: LevelSeries
    loudest: Waveform | None
    doubts: list[str]


def fit_series(group: Sequence[Labelled], plan: Plan) -> Fitted:
    """Find a series' threshold, and name the series in its warnings and errors."""
    with about(plan.title):
        series = _fit(plan, group)
        agree = check_agreement(group, partial(_fit, plan))
        if plan.is_guess:
            check_human_size(series, plan.preset)
    doubts = {
        BACKWARDS: series.backwards_,
        "files disagree": not agree,
        "artefact subtracted": series.artefact_ is not None,
        "inconsistent": not series.consistent_,
    }
    responses, std = series._for_waves(plan.pooled)
    loudest = Waveform(responses[-1], series.times_, std[-1])
    found = [doubt for doubt, holds in doubts.items() if holds]
    return Fitted(series, loudest if series.present_[-1] else None, found)


def _fit(plan: Plan, group: Sequence[Labelled]) -> LevelSeries:
    picks = None if group[0].response is None else [group[0].channel]
    series = LevelSeries(
        *plan.window, significance=plan.significance, picks=picks, invert=plan.invert
    )
    return series.fit(
        [item.data for item in group],
        [item.condition.level for item in group],
        response=[item.response for item in group],
    )


def mouse_patterns(
    loudest: Mapping[SeriesKey, Waveform | None],
    rigs: Mapping[SeriesKey, Any],
    notes: list[str],
) -> dict[SeriesKey, Pattern]:
    """Return where to seek each series' waves, given where its rig's wave I lies."""
    usual = level_pattern("mouse")

    def peers(key: SeriesKey) -> list[Any]:
        # A chirp or a sound file has a delay of its own.
        rig = rigs[key], key.stimulus if isinstance(key.stimulus, str) else None
        return [rig, (rig, key.stimulus), (rig, key.subject, key.visit)]

    votes = defaultdict(list)
    for key, waveform in loudest.items():
        if waveform and np.isfinite(latency := first_wave(waveform, usual)):
            for voters in peers(key):
                votes[voters].append(latency)
    medians = {voters: float(np.median(each)) for voters, each in votes.items()}
    patterns = {}
    for key in loudest:
        study, *own = (medians.get(voters, np.inf) for voters in peers(key))
        latency = min(study, min(own) + _EARLIER)
        patterns[key] = with_first_wave_at(usual, latency if latency < np.inf else 0)
        if patterns[key] is not usual:
            notes.append(
                f"The first wave comes at about {1e3 * study:.1f} ms in "
                f"{len(votes[peers(key)[0]])} series, and is taken for wave I. "
                f"To take the rig's delay off the latencies, give {setting('delay')}."
            )
    return patterns


def record_of(
    key: SeriesKey,
    series: LevelSeries,
    preset: str,
    pooled: bool,
    found: pd.DataFrame,
    files: Sequence[str],
) -> SeriesRecord:
    """Return the record of a fitted series, given the table of its `waves`."""
    n_levels = len(series.levels_)
    return SeriesRecord(
        key=key,
        times=series.times_,
        levels=series.levels_,
        response=series.response_ if pooled else series.unpooled_response_,
        std=series.std_ if pooled else series.unpooled_std_,
        own=series.unpooled_response_,
        halves=np.full((2, n_levels, len(series.times_)), np.nan),
        n_sweeps=np.zeros(n_levels),
        present=series.present_,
        waves={x: found[x].to_numpy().reshape(n_levels, -1)[::-1] for x in MEASURES},
        preset=preset,
        pooled=bool(pooled),
        window=(series.tmin, series.tmax),
        noise_source=series.noise_source_,
        threshold=series.threshold_,
        interval=series.threshold_interval_,
        status=series.status_,
        consistent=bool(series.consistent_),
        description=series.describe(),
        files=files,
    )


def with_origins(
    record: SeriesRecord, series: LevelSeries, group: Sequence[Labelled]
) -> SeriesRecord:
    """Add what only the files know: their sweeps, replicates, date and rate."""
    live = compress(group, are_live(item.waveform for item in group))
    sounds = [item for item in live if item.condition.level != -np.inf]
    rows = defaultdict(list)
    for item in sounds:
        rows[np.abs(record.levels - (item.condition.level or 0)).argmin()].append(item)
    halves, n_sweeps = record.halves.copy(), record.n_sweeps.copy()
    for row, items in rows.items():
        n_sweeps[row] = sum(item.evoked.nave for item in items if item.evoked.nave > 1)
        halves[:, row] = (-1 if series.invert else 1) * _halves(items, record.times)
    if series.artefact_ is not None:
        halves -= series.artefact_
    rates = {item.rate for item in sounds}
    return replace(
        record,
        halves=halves,
        n_sweeps=n_sweeps,
        date=day_of(min((item.date for item in sounds if item.date), default=None)),
        rate=float(np.median([rate or 0 for rate in rates])),
    )


def _halves(items: Sequence[Labelled], times: FloatArray) -> FloatArray:
    """Deal a level's replicates into two averages, or return NaN if it has one."""
    parts = [
        (np.interp(times, item.evoked.times, waveform), item.evoked.nave / len(each))
        for item in items
        if item.evoked.times[-1] >= 0.95 * times[-1]
        for each in [item.halves or [item.waveform]]
        for waveform in each
    ]
    if len(parts) < 2:
        return np.full((2, len(times)), np.nan)
    waveforms, weights = map(np.array, zip(*parts, strict=True))
    weights = np.maximum(weights, 0.5)
    return np.array([np.average(waveforms[i::2], 0, weights[i::2]) for i in (0, 1)])

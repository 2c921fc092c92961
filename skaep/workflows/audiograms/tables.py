"""The tables of a study: a row for each series, wave, or subject and visit."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...io.levels.records import MEASURES, SeriesKey, SeriesRecord
from ...io.levels.study_table import joined
from ...io.text.tables import simplify
from .series import BACKWARDS
from .visits import is_date

_WAVE_COLUMNS = ("latency", "corrected", "automatic_latency", *MEASURES[1:], "carried")
# A user's column of such a name would be read back as skaep's own.
_RESERVED = {
    *_WAVE_COLUMNS,
    *("channel", "stimulus", "wave", "threshold", "lower", "upper", "status", "waves"),
    *("consistent", "lowest_level", "highest_level", "n_levels", "tmin", "tmax"),
    *("noise_source", "files", "lowest_response", "automatic_threshold", "reviewed"),
    *("date", "doubts"),
}
NO_RESPONSE_STEP = 5.0  # dB above the highest level, at which means count a deaf ear
_WIDE_INTERVAL = 20.0  # dB
_MINOR = ("ambiguous", "no wave", "uncertain")  # how each of `minor_doubts` starts


def _carried(cells: Any) -> dict[str, str]:
    return {
        f"table_{k}" if simplify(k) in _RESERVED else k: v for k, v in cells.items()
    }


def threshold_row(one: SeriesRecord) -> dict[str, Any]:
    """Return an edited series' row of ``thresholds.csv``."""
    lower, upper = (round(x, 1) if np.isfinite(x) else np.nan for x in one.interval)
    return one.key.labels() | {
        "threshold": one.threshold if one.corrected else round(one.threshold, 1),
        "lower": lower,
        "upper": upper,
        "status": one.status,
        "consistent": one.consistent,
        "lowest_level": one.levels[0],
        "highest_level": one.levels[-1],
        "n_levels": len(one.levels),
        "tmin": round(one.window[0], 6),
        "tmax": round(one.window[1], 6),
        "waves": one.preset,
        "noise_source": one.noise_source,
        "files": ", ".join(one.files),
        "lowest_response": one.lowest_response,
        "automatic_threshold": round(one.automatic_threshold, 1),
        "corrected": one.corrected,
        "reviewed": one.reviewed,
        "doubts": "; ".join(one.doubts),
        "visit": one.key.visit or "",
        "date": one.date,
        **_carried(one.others),
    }


def doubt_score(one: SeriesRecord) -> int:
    """Return how much a series needs a look: most if it was warned of."""
    return sum(1 if doubt.startswith(_MINOR) else 10 for doubt in one.doubts)


def minor_doubts(one: SeriesRecord) -> list[str]:
    """Return the reasons to look at a series that do not merit a warning."""
    waves, (lower, upper) = one.waves, one.interval
    unsure = (waves["ambiguous"] & waves["present"])[-1]
    main = np.argmax([wave.weight for wave in one.pattern.waves])
    ends = max(lower, one.levels[0]), min(upper, one.levels[-1])
    # Even a clear threshold has one level that could have gone either way.
    n_unsure = np.sum((ends[0] < one.levels) & (one.levels < ends[1]))
    found = {
        "ambiguous waves": unsure.any(),
        f"no wave {one.wave_names[main]}": one.present[-1]
        and not waves["present"][-1, main],
        "uncertain threshold": bool(n_unsure > 1 and np.ptp(ends) >= _WIDE_INTERVAL),
    }
    return [doubt for doubt, holds in found.items() if holds]


def wave_table(records: Sequence[SeriesRecord]) -> pd.DataFrame:
    """Return ``waves.csv`` for some edited series, each from its highest level down."""
    counts = [one.waves["latency"].size for one in records]
    first, last = (
        pd.DataFrame(rows, range(len(rows)))
        .loc[np.repeat(range(len(rows)), counts)]
        .reset_index(drop=True)
        for rows in (
            [one.key.labels() for one in records],
            [{"visit": one.key.visit or "", **_carried(one.others)} for one in records],
        )
    )
    columns: dict[str, list[Any]] = {
        "level": [one.levels[::-1].repeat(len(one.wave_names)) for one in records],
        "wave": [one.wave_names * len(one.levels) for one in records],
        **{x: [one.waves[x][::-1].ravel() for one in records] for x in _WAVE_COLUMNS},
    }
    measures = pd.DataFrame({name: np.concatenate(x) for name, x in columns.items()})
    return pd.concat([first, measures, last], axis=1)


def wide_table(records: Sequence[SeriesRecord]) -> pd.DataFrame:
    """Return a row for each subject and visit, in dB, µV and ms.

    A stimulus's waves are given at one level, so that a column can be compared: the
    highest of those at which it was played most often.
    """
    has_channels = len({one.key.channel for one in records}) > 1

    def prefix(key: SeriesKey) -> str:
        words = [f"channel {key.channel}"] * has_channels + [
            key.sound().replace(",", "")
        ]
        return " ".join([*filter(None, words), ""])

    played: dict[object, Counter[float]] = defaultdict(Counter)
    visits = defaultdict(list)
    for one in records:
        played[one.key.stimulus].update(one.levels.round(1).tolist())
        visits[one.key.subject, one.key.visit].append(one)
    usual = {k: max(count, key=lambda x: (count[x], x)) for k, count in played.items()}
    rows, thresholds, waves = [], [], []
    for (subject, visit), own in visits.items():
        date = min(filter(None, (one.date for one in own)), default="")
        cells = _carried(joined([one.others for one in own]))
        rows.append(
            {"subject": subject or "", "visit": visit or "", "date": date, **cells}
        )
        thresholds.append(
            {prefix(x.key) + k: v for x in own for k, v in _threshold_cells(x).items()}
        )
        waves.append(
            {
                prefix(x.key) + k: v
                for x in own
                for k, v in _wave_cells(x, usual[x.key.stimulus]).items()
            }
        )
    return pd.concat(map(pd.DataFrame, (rows, thresholds, waves)), axis=1)


def _threshold_cells(one: SeriesRecord) -> dict[str, Any]:
    return {
        "threshold (dB)": threshold_row(one)["threshold"],
        "lowest response (dB)": one.lowest_response,
        "status": "backwards" if _is_unusable(one) else one.status,
    }


def _wave_cells(one: SeriesRecord, level: float) -> dict[str, float]:
    cells = {}
    for row in np.flatnonzero(one.levels.round(1) == level)[:1]:
        ms = 1e3 * one.waves["latency"][row]
        sizes = 1e6 * one.waves["peak_to_trough"][row]
        for name, latency, size in zip(one.wave_names, ms, sizes, strict=True):
            cells[f"wave {name} latency at {level:g} dB (ms)"] = round(latency, 3)
            cells[f"wave {name} peak to trough at {level:g} dB (µV)"] = float(
                f"{size:.4g}"
            )
        for name, gap in one.pattern.intervals_of(ms).items():
            cells[f"{name} at {level:g} dB (ms)"] = round(gap, 3)
    return cells


def _is_unusable(one: SeriesRecord) -> bool:
    return BACKWARDS in one.doubts and not one.corrected


def for_means(records: Sequence[SeriesRecord]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each series' threshold and shift, and its first wave's size at each level.

    Both tables say whose they are by ``subject``, ``group``, ``visit`` and ``panel``.
    An ear without a response counts `NO_RESPONSE_STEP` above its highest level, and a
    level without one has a size of 0. A shift is from the study's first visit.
    """
    usable = [one for one in records if not _is_unusable(one)] or list(records)
    has_channels = len({one.key.channel for one in usable}) > 1
    played: dict[object, set[float]] = defaultdict(set)
    for one in usable:
        played[one.key.stimulus].update(one.levels.round().tolist())
    thresholds, sizes = [], []
    for one, visit in zip(usable, _shared_visits(usable), strict=True):
        ear = one.key._replace(stimulus=None).sound()
        panel = ", ".join(
            filter(None, [f"channel {one.key.channel}" * has_channels, ear])
        )
        whose = one.key.labels() | {
            "group": one.others.get("group", ""),
            "visit": visit,
            "panel": panel,
        }
        beyond = {"above": one.levels[-1] + NO_RESPONSE_STEP, "below": one.levels[0]}
        value = beyond.get(one.status, one.threshold)
        thresholds.append(whose | {"value": value, "is_bound": one.status in beyond})
        growth = _growth(one, played[one.key.stimulus])
        whose["wave"] = one.wave_names[0]
        sizes += [whose | {"level": level, "value": size} for level, size in growth]
    table = pd.DataFrame(thresholds)
    order, series = _visit_order(table), ["subject", "panel", "stimulus"]
    first = table[table["visit"] == order[0]].set_index(series)[["value", "is_bound"]]
    before = table[series].join(first, on=series)
    table["shift"] = table["value"] - before["value"]
    table["shift_is_bound"] = table["is_bound"] | before["is_bound"].eq(True)
    kind = pd.CategoricalDtype(order, ordered=True)
    return table.astype({"visit": kind}), pd.DataFrame(sizes).astype({"visit": kind})


def _growth(one: SeriesRecord, played: set[float]) -> list[tuple[float, float]]:
    """Return the first wave's size in µV at each level.

    A series stops soon after its response does. The softer levels that others had count
    as 0, or their mean would be of the best ears alone.
    """
    sizes, levels = 1e6 * one.waves["peak_to_trough"][:, 0], one.levels.round()
    sizes[~one.present & ~one.waves["present"][:, 0]] = 0
    spared = [(level, 0.0) for level in played if level < levels[0] and sizes[0] == 0]
    return [*spared, *zip(levels, sizes, strict=True)]


def _shared_visits(records: Sequence[SeriesRecord]) -> list[str]:
    """Return each series' visit, numbered within its subject where it is a date."""
    seen: dict[str | None, dict[str, int]] = defaultdict(dict)
    names = []
    for one in records:
        visit, own = one.key.visit or "", seen[one.key.subject]
        number = own.setdefault(visit, len(own) + 1)
        names.append(f"visit {number}" if is_date(visit) else visit)
    return names


def _visit_order(table: pd.DataFrame) -> list[str]:
    """Merge each subject's order of visits, of which some subjects missed some."""
    order: list[str] = []
    each = table.groupby("subject", sort=False)["visit"].unique()
    for visits in sorted(map(list, each), key=len, reverse=True):
        for visit, following in zip(visits[::-1], [None, *visits[:0:-1]], strict=True):
            if visit not in order:
                order.insert(
                    len(order) if following is None else order.index(following), visit
                )
    return order

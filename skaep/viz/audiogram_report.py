"""One self-contained HTML file on a study: an index, and a page for each subject."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
import pandas as pd

from ..io.levels.records import SeriesRecord, Study, titles
from ..io.levels.study_table import joined
from .page import alerts, heading, page, picture, table
from .panels import audiogram_svg, latency_svg, stack_svg

_PICTURES = {
    "groups.png": "Mean thresholds of each group and visit",
    "shift.png": "Threshold shifts from the first visit",
    "growth.png": "Growth of the first wave with level",
}
_PRINTED_COLUMNS = 4, 8  # the fewest and the most
_KEY = (
    "<p>Levels are on the recording's own scale, with no correction to behavioural "
    "thresholds. A threshold is the level at which a response is detected four times "
    "in five, and its interval allows for tests that could have gone the other way.</p>"
    "<p>Blue levels have a response, and grey ones have none. Thin lines are two "
    "replicates or, where there are none, a level's own data before pooling. A hollow "
    "dot or a question mark shows that another peak could be the wave. A diamond is a "
    "corrected wave, and a cross a removed one. To correct either a wave or a "
    "threshold, run <code>skaep review</code> on this folder.</p>"
)


def render_audiogram_report(study: Study, pictures: Mapping[str, bytes]) -> str:
    """Return the report on some edited series, with any of `_PICTURES` as PNG."""
    subjects = defaultdict(list)
    for one in study.records:
        subjects[one.key.subject or "Unnamed subject"].append(one)
    parts = [
        alerts(study.warnings),
        heading("Subjects") + _index(subjects),
        *(picture(png, _PICTURES[name]) for name, png in pictures.items()),
        heading("Notes"),
        *(f"<p>{escape(text)}</p>" for text in study.notes),
        _KEY,
        *(
            f'<section id="subject-{number}">{heading(name)}{_subject(own)}</section>'
            for number, (name, own) in enumerate(subjects.items(), 1)
        ),
    ]
    return page("Audiogram", parts, study.settings)


def _index(subjects: Mapping[str, Sequence[SeriesRecord]]) -> str:
    rows = []
    for number, (name, own) in enumerate(subjects.items(), 1):
        cells = {
            "Group": joined([one.others for one in own]).get("group", ""),
            "Visits": ", ".join(
                dict.fromkeys(one.key.visit or one.date for one in own)
            ),
            "Series": str(len(own)),
            "In doubt": str(sum(bool(x.doubts) and not x.reviewed for x in own)),
            "Reviewed": str(sum(one.reviewed for one in own)),
        }
        link = f'<a href="#subject-{number}">{escape(name)}</a>'
        rows.append({"Subject": link} | {k: escape(cell) for k, cell in cells.items()})
    return _html(rows, is_html=True)


def _subject(records: Sequence[SeriesRecord]) -> str:
    visits = defaultdict(list)
    for one in records:
        visits[one.key.visit].append(one)
    about = [
        {"Visit": visit or "", "Date": own[0].date}
        | {"Files": ", ".join(dict.fromkeys(x for one in own for x in one.files))}
        | {f"{name} ": cell for name, cell in joined([x.others for x in own]).items()}
        for visit, own in visits.items()
    ]
    named = list(zip(titles([one.key for one in records]), records, strict=True))
    height = int(np.clip(80 + 16 * max(len(one.levels) for one in records), 240, 400))
    panels = [
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f"{stack_svg(one, (270, height))}{latency_svg(one, (270, 130))}</figure>"
        for title, one in named
    ]
    every_level = [f"<h3>{escape(title)}</h3>{wave_html(one)}" for title, one in named]
    # In print, two rows of panels fill a sheet. Past that, they shrink to make a third.
    columns = int(np.clip(-(-len(panels) // 2), *_PRINTED_COLUMNS))
    return (
        f'<div class="beside">{audiogram_svg(records, (420, 250))}{_html(about)}</div>'
        + _html([{"Series": title} | _summary(one) for title, one in named])
        + f'<div class="panels" style="--columns: {columns}">{"".join(panels)}</div>'
        + "<details><summary>The waves at every level: latency in ms, then "
        + f"peak to trough in µV</summary>{''.join(every_level)}</details>"
    )


def _summary(one: SeriesRecord) -> dict[str, str]:
    """Return how a series was recorded, its threshold, and its loudest waves."""
    lowest, highest = (f"{round(level, 1) + 0:g}" for level in one.levels[[0, -1]])
    words = {"above": f"no response at {highest}", "below": f"{lowest} or below"}
    threshold = words.get(
        one.status, one.description.partition(";")[0].replace(" dB", "")
    )
    sweeps = sorted(
        {f"{count:.0f}" for count in (one.n_sweeps.min(), one.n_sweeps.max())}, key=int
    )
    ms, pattern = 1e3 * one.waves["latency"][-1], one.pattern
    shown = sorted({i for pair in pattern.usual_intervals.values() for i in pair})
    remarks = [*one.doubts, *["threshold corrected"] * one.corrected]
    return {
        "Rate (/s)": f"{one.rate:g}" if one.rate else "not stated",
        "Sweeps": " to ".join(sweeps) if one.n_sweeps.all() else "not stated",
        "Threshold (dB)": threshold,
        "Lowest response": _number(one.lowest_response, ".4g"),
        "Waves at (dB)": highest,
        **{
            f"{one.wave_names[i]} (ms)": _number(ms[i])
            + "?" * int(one.waves["ambiguous"][-1, i] & one.waves["present"][-1, i])
            for i in shown or range(len(ms))
        },
        **_intervals(one, -1),
        "Remarks": "; ".join([*remarks, *["reviewed"] * one.reviewed]),
    }


def wave_html(one: SeriesRecord) -> str:
    """Return a table of a series' waves and intervals, at the levels that have any."""
    is_shown = (one.waves["present"] | one.waves["corrected"]).any(axis=1)
    rows = [
        {"dB": f"{round(one.levels[row], 1) + 0:g}"}
        | {name: _wave_cell(one, row, i) for i, name in enumerate(one.wave_names)}
        | _intervals(one, row)
        for row in np.flatnonzero(is_shown)[::-1]
    ]
    return _html(rows) if rows else "<p>No wave was found.</p>"


def _intervals(one: SeriesRecord, row: int) -> dict[str, str]:
    gaps = one.pattern.intervals_of(1e3 * one.waves["latency"][row])
    return {name: _number(gap) for name, gap in gaps.items()}


def _wave_cell(one: SeriesRecord, row: int, column: int) -> str:
    wave = {name: values[row, column] for name, values in one.waves.items()}
    text = _number(1e3 * wave["latency"]) + "?" * bool(
        wave["ambiguous"] and wave["present"]
    )
    if np.isfinite(size := 1e6 * wave["peak_to_trough"]):
        text += f" ({size:{'.2f' if size >= 0.1 else '.2g'}})"
    return f"{text} corrected" if wave["corrected"] else text


def _number(value: float, form: str = ".2f") -> str:
    return f"{value:{form}}" if np.isfinite(value) else "–"


def _html(rows: Sequence[Mapping[str, str]], *, is_html: bool = False) -> str:
    """Return a table without its empty columns."""
    cells = pd.DataFrame(rows).fillna("")
    return table(cells.loc[:, (cells != "").any()], is_html=is_html)

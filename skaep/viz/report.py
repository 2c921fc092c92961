"""One self-contained HTML page on a set of responses."""

from __future__ import annotations

import platform
from collections.abc import Mapping, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import mne
import pandas as pd
from matplotlib import pyplot

from .. import __version__
from ..core.wording import quoted
from ..stats.detection import SIGNIFICANCE, detection_table
from ..stats.waves.tables import patterns_in, wave_table
from ..stats.waves.windows import PRESETS, Waves, patterns_of
from .findings import best_channels, channel_table, measured_channel, wave_summary
from .parts import parts_in
from .responses import plot_panels, plot_responses
from .traces import Traces, gather

if TYPE_CHECKING:
    from ..stats.quality import Quality

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "mne", "matplotlib", "pandas")
_STYLE = """
table.skaep { width: auto; min-width: 40%; font-size: 0.9em; }
table.skaep th, table.skaep td { text-align: left; padding-right: 1em; }
"""


def render_report(
    evokeds: Mapping[str, mne.Evoked],
    *,
    quality: Quality | None,
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str],
    settings: Mapping[str, Any],
    waves: Waves | None = None,
) -> str:
    """Return a page with the responses, their statistics and how they were made.

    Parameters
    ----------
    evokeds : mapping of str to mne.Evoked
        The responses.
    quality : Quality or None
        Their errors, in the same order. Without them there is no detection, and no
        waves are named.
    tables : mapping of str to pandas.DataFrame
        More sections by title, such as the events used and rejected.
    warnings : sequence of str
        The warnings of the analysis. Those of ``quality`` are added.
    settings : mapping
        The settings of the analysis.
    waves : str, list of str or mapping, optional
        The waves to name and the windows to test, as in `find_waves`. By default
        those of ``settings["preset"]``, or else an adult's whole pathway.

    Returns
    -------
    str
        HTML that needs no other file and no network.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from skaep.viz.report import render_report
    >>> evoked = mne.EvokedArray(np.zeros((1, 9)), mne.create_info(["Cz"], 100, "eeg"))
    >>> page = render_report(
    ...     {"click": evoked}, quality=None, tables={}, warnings=[], settings={}
    ... )
    >>> page[:15]
    '<!DOCTYPE html>'
    """
    traces = gather(evokeds, quality, None)
    if waves is None:
        preset = str(settings.get("preset"))
        waves = preset if preset in PRESETS else "pathway"
    channel, sections = _findings(evokeds, traces, waves)
    notices = [*warnings, *([] if quality is None else quality.warnings)]
    with mne.use_log_level("error"), pyplot.ioff():
        report = mne.Report(title="Auditory evoked responses", image_format="png")
        report.add_custom_css(_STYLE)
        if notices:
            _add_section(report, "Warnings", _alerts(notices), "warnings")
        _add_figures(report, evokeds, traces, channel, waves)
        for title, html in sections.items():
            _add_section(report, title, html, "results")
        for title, table in tables.items():
            _add_section(report, str(title), _table(table), "analysis")
        _add_section(report, "Settings", _pairs(settings), "analysis")
        _add_section(report, "Versions", _pairs(_versions()), "analysis")
        with TemporaryDirectory() as folder:
            path = Path(folder, "report.html")
            report.save(path, open_browser=False)
            return path.read_text(encoding="utf-8")


def _add_section(report: mne.Report, title: str, html: str, tag: str) -> None:
    # File names that were not valid Unicode cannot be written as UTF-8.
    title, html = (
        text.encode(errors="backslashreplace").decode() for text in (title, html)
    )
    report.add_html(html, title, tags=(tag,))


def _add_figures(
    report: mne.Report,
    evokeds: Mapping[str, mne.Evoked],
    traces: Traces,
    channel: int,
    waves: Any,
) -> None:
    """Draw every channel, and name the waves on the one that is measured."""
    quality, picks = traces.quality, [traces.channels[channel]]
    patterns = patterns_in(waves, traces.times)
    is_labelled = quality is not None and len(evokeds) == 1 and bool(patterns)
    is_labelled &= not traces.is_difference
    # The panels name an adult's waves.
    is_adult = all(pattern in PRESETS["pathway"] for pattern in patterns)
    has_panels = is_adult and min(len(patterns), len(parts_in(traces.times))) > 1
    has_panels &= len(traces.kinds()) == 1
    is_alone = len(traces.picked) == 1
    figures = {}
    try:
        figures["Responses"] = plot_responses(
            evokeds, quality=quality, waves=waves if is_labelled and is_alone else None
        )
        if has_panels:
            figures["Parts of the pathway"] = plot_panels(
                evokeds, quality=quality, picks=picks
            )
        elif is_labelled and not is_alone:
            figures["Measured channel"] = plot_responses(
                evokeds, quality=quality, picks=picks, waves=waves
            )
        for title, figure in figures.items():
            report.add_figure(figure, title, tags=("results",))
    finally:
        for figure in figures.values():
            pyplot.close(figure)


def _findings(
    evokeds: Mapping[str, mne.Evoked], traces: Traces, waves: Waves
) -> tuple[int, dict[str, str]]:
    """Return the channel that is measured, and the sections that need the errors."""
    if traces.quality is None:
        return traces.clearest(), {
            "Detection": "<p>The errors are not known, because these responses were "
            "not assessed or were read from a file without them. So nothing is said "
            "about detection, residual noise or waves.</p>"
        }
    tested = detection_table(evokeds, traces.quality, waves=waves)
    by_channel = channel_table(tested, traces)
    detection = (
        f"<p>A response counts as detected where p is below {SIGNIFICANCE}. For "
        "research, not for diagnosis.</p>" + _statistics(best_channels(by_channel))
    )
    if len(traces.picked) > 1:
        detection += (
            f"<p>Each row is the best of {len(traces.picked)} channels, and its p is "
            "multiplied by that number to allow for the choice.</p><details><summary>"
            f"Every channel, uncorrected</summary>{_statistics(by_channel)}</details>"
        )
    if traces.continuous:
        detection += (
            f"<p>The size of {escape(quoted(traces.continuous))} is per unit of the "
            "regressor, here and in the other tables.</p>"
        )
    sections = {"Detection and residual noise": detection}
    if traces.is_difference:  # its peaks are not the waves of either response
        return traces.clearest(), sections
    channel, note = measured_channel(evokeds, traces, waves, by_channel)
    found = wave_table(evokeds, traces.quality, waves, [channel])
    if len(found):
        is_clearest = channel == traces.clearest()
        where = traces.heading(channel) if is_clearest else traces.channels[channel]
        sections["Waves"] = (
            _alerts([note] if note else [])
            + f"<p>Measured on {escape(where)}. The names hold for "
            f"{patterns_of(waves)[0].subject}, with the vertex positive and time zero "
            "when the sound arrives. A wave that does not stand out of the noise, or "
            "lies outside the response, is absent. A question mark shows that another "
            "peak could be the wave.</p>" + _table(wave_summary(found, traces))
        )
    return channel, sections


def _alerts(notices: Sequence[str]) -> str:
    return "".join(
        f'<div class="alert alert-warning">{escape(notice)}</div>'
        for notice in dict.fromkeys(map(str, notices))
    )


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _table(table: pd.DataFrame, header: bool = True) -> str:
    """Return escaped HTML, with the index only if it says something."""
    if table.index.name or not pd.api.types.is_integer_dtype(table.index):
        table = table.reset_index(names=table.index.name or "", allow_duplicates=True)
    html = table.to_html(
        index=False,
        header=header,
        border=0,
        classes="table table-sm skaep",
        float_format=_number,
        na_rep="–",
    )
    return f'<div class="table-responsive">{html}</div>'


def _statistics(table: pd.DataFrame) -> str:
    # Far into the tail, a p-value's digits mean nothing.
    p_values = ["< 0.0001" if p < 1e-4 else _number(p) for p in table["p"]]
    return _table(table.assign(p=p_values))


def _pairs(values: Mapping[str, Any]) -> str:
    rows = [(str(name), str(value)) for name, value in values.items()]
    return _table(pd.DataFrame(rows), header=False)


def _versions() -> dict[str, str]:
    found = {name: version(name) for name in _LIBRARIES}
    return {"skaep": __version__, "Python": platform.python_version(), **found}

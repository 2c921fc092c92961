"""One self-contained HTML page on a set of responses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure
from mne.defaults import DEFAULTS

from ..adapters.eeg.channels import unit_kinds
from ..adapters.presets import usual_waves
from ..core.wording import quoted
from ..stats.detection import SIGNIFICANCE, detection_table, with_verdicts
from ..stats.waves.finding import patterns_in, wave_table
from ..stats.waves.polarity import orientation
from ..stats.waves.presets import PRESETS, Pattern, Waves, patterns_of
from .page import alerts, as_png, heading, number, page, picture, table
from .responses import plot_panels, plot_responses
from .spectrum import clearest_tone, draw_tones
from .topography import draw_topographies
from .traces import Traces, gather, good_by_kind, parts_in

if TYPE_CHECKING:
    from ..stats.quality import Quality


_LEAST_P = 0.0001  # further into the tail, a p-value's digits mean nothing
_MOST_LISTED = 6  # channels; with more, a table shows the best one first
_TINY_SIZE = 0.05  # in the plotted unit; two decimals would not show it


def render_report(
    evokeds: Mapping[str, mne.Evoked],
    *,
    quality: Quality | None,
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str],
    settings: Mapping[str, Any],
    waves: Waves | None = None,
    contrasts: Sequence[Any] = (),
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
    contrasts : sequence of Responses, optional
        Results of `Responses.contrast`, each of which gets sections of its own.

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
    waves = usual_waves(settings) if waves is None else waves
    shown = [(evokeds, quality, "")]
    shown += [
        (each, each.quality, f"Contrast {quoted([*each])}: ") for each in contrasts
    ]
    notices = [*warnings, *([] if quality is None else quality.warnings)]
    parts = [alerts([*notices, *(x for each in contrasts for x in each.warnings)])]
    with mne.use_log_level("error"), pyplot.ioff():
        for responses, errors, prefix in shown:
            groups = good_by_kind(next(iter(responses.values())).info)
            for kind, picks in groups.items():
                suffix = f", {DEFAULTS['titles'].get(kind, kind)}" * (len(groups) > 1)
                traces = gather(responses, errors, picks)
                for title, html in _sections(responses, traces, waves, kind):
                    parts.append(heading(prefix + title + suffix) + html)
    parts += [heading(str(title)) + table(rows) for title, rows in tables.items()]
    return page("Auditory evoked responses", parts, settings)


def _sections(
    evokeds: Mapping[str, mne.Evoked], traces: Traces, waves: Waves, kind: str
) -> Iterator[tuple[str, str]]:
    """Yield the titles and the HTML for the channels of one unit."""
    # Waves have their names from the potential at the vertex.
    has_waves = kind == "eeg" and not traces.is_difference
    channel, sections = _findings(evokeds, traces, waves, has_waves)
    figures = dict(_figures(evokeds, traces, channel, waves if has_waves else None))
    tones = None
    if "frequencies" in getattr(evokeds, "settings", {}):  # which Responses have
        tones = evokeds.spectrum()  # type: ignore[attr-defined]
        figures["Sustained responses"] = draw_tones(tones, traces, None)
        sections["Spectrum"] = _spectrum(tones, traces)
    if maps := draw_topographies(traces, next(iter(evokeds.values())).info, tones):
        figures["Topographies"] = maps
    for title, figure in figures.items():
        yield title, picture(as_png(figure), title)
    yield from sections.items()


def _spectrum(tones: pd.DataFrame, traces: Traces) -> str:
    """Lay out `Responses.spectrum`, with the clearest of many channels first."""
    rows = tones[tones["channel"].isin(np.take(traces.channels, traces.picked))]
    shown = pd.DataFrame(
        {
            "Response": rows["response"],
            "Frequency (Hz)": rows["frequency"].map("{:g}".format),
            "Channel": rows["channel"],
            f"Amplitude ({traces.unit})": traces.scale * rows["amplitude"],
            f"Its standard error ({traces.unit})": traces.scale * rows["amplitude_std"],
            "Phase (degrees)": np.degrees(rows["phase"]),
            "p": rows["p_value"].map(_p_value),
        }
    )
    text = "<p>This is <code>spectrum()</code>. Its p-values are uncorrected.</p>"
    if len(traces.picked) <= _MOST_LISTED:
        return text + table(shown)
    best = clearest_tone(rows).drop_duplicates(["response", "frequency"]).index
    return (
        f"{text}<p>Each row is the best of {len(traces.picked)} channels.</p>"
        f"{table(shown.loc[best.sort_values()])}<details><summary>Every channel"
        f"</summary>{table(shown)}</details>"
    )


def _p_value(p: float) -> str:
    return f"< {_LEAST_P}" if p < _LEAST_P else number(p)


def _figures(
    evokeds: Mapping[str, mne.Evoked], traces: Traces, channel: int, waves: Waves | None
) -> Iterator[tuple[str, Figure]]:
    """Draw every channel, and name the waves on the one that is measured."""
    quality, picks = traces.quality, [traces.channels[channel]]
    patterns = [] if waves is None else patterns_in(waves, traces.times)
    is_labelled = quality is not None and len(evokeds) == 1 and bool(patterns)
    # The panels name an adult's waves.
    is_adult = all(pattern in PRESETS["pathway"] for pattern in patterns)
    has_panels = is_adult and min(len(patterns), len(parts_in(traces.times))) > 1
    has_panels &= len(traces.kinds()) == 1
    is_alone = len(traces.picked) == 1
    named = waves if is_labelled and is_alone else None
    yield (
        "Responses",
        plot_responses(evokeds, quality=quality, picks=traces.picked, waves=named),
    )
    if has_panels:
        yield "Parts of the pathway", plot_panels(evokeds, quality=quality, picks=picks)
    elif is_labelled and not is_alone:
        figure = plot_responses(evokeds, quality=quality, picks=picks, waves=waves)
        yield "Measured channel", figure


def _findings(
    evokeds: Mapping[str, mne.Evoked], traces: Traces, waves: Waves, has_waves: bool
) -> tuple[int, dict[str, str]]:
    """Return the channel that is measured, and the sections that need the errors."""
    if traces.quality is None:
        return traces.clearest(), {
            "Detection": "<p>The errors are not known, because these responses were "
            "not assessed or were read from a file without them. So nothing is said "
            "about detection, residual noise or waves.</p>"
        }
    tested = detection_table(evokeds, traces.quality, waves=waves)
    detection = f"<p>A response counts as detected where p is below {SIGNIFICANCE}."
    if len(traces.channels) == 1:
        detection += (
            f" This is <code>detection()</code>.</p>{_statistics(tested, traces)}"
        )
    else:
        holm = with_verdicts(tested, "holm")
        detection += (
            f" Each row is the best of {len(traces.picked)} channels, with Holm's "
            "correction for all of a response's channels and windows, as in "
            '<code>detection(correction="holm")</code>.</p>'
            f"{_statistics(_best_channels(holm, traces), traces)}<details><summary>"
            "Every channel, uncorrected, as in <code>detection()</code></summary>"
            f"{_statistics(_of_its_unit(tested, evokeds, traces), traces)}</details>"
        )
    if traces.continuous:
        detection += (
            f"<p>The size of {escape(quoted(traces.continuous))} is per unit of the "
            "regressor, here and in the other tables.</p>"
        )
    sections = {"Detection and residual noise": detection}
    if not has_waves:
        return traces.clearest(), sections
    channel, note = measured_channel(evokeds, traces, waves, tested)
    found = wave_table(evokeds, traces.quality, waves, [channel])
    found = found[found.groupby("response")["present"].transform("any").astype(bool)]
    if len(found):
        is_clearest = channel == traces.clearest()
        where = traces.heading(channel) if is_clearest else traces.channels[channel]
        sections["Waves"] = (
            alerts([note] if note else [])
            + f"<p>Measured on {escape(where)}. The names hold for "
            f"{patterns_of(waves)[0].subject}, with the vertex positive and time zero "
            "when the sound arrives. A wave that does not stand out of the noise, or "
            "lies outside the response, is absent. A question mark shows that another "
            "peak could be the wave.</p>" + table(_wave_summary(found, traces))
        )
        if len(intervals := _intervals(found, patterns_of(waves)[0])):
            sections["Waves"] += table(intervals)
    return channel, sections


def _of_its_unit(
    rows: pd.DataFrame, evokeds: Mapping[str, mne.Evoked], traces: Traces
) -> pd.DataFrame:
    """Keep the rows of the channels, bad ones too, that share the picked ones' unit."""
    kinds = np.array(unit_kinds(next(iter(evokeds.values())).info))
    alike = np.compress(kinds == kinds[traces.picked[0]], traces.channels)
    return rows[rows["channel"].isin(alike)]


def _best_channels(detection: pd.DataFrame, traces: Traces) -> pd.DataFrame:
    """Keep the row of the best picked channel, for each response and window."""
    rows = detection[detection["channel"].isin(np.take(traces.channels, traces.picked))]
    ranked = rows.sort_values(["p_uncorrected", "snr"], ascending=[True, False])
    return ranked.drop_duplicates(["response", "window"]).sort_index()


def _statistics(detection: pd.DataFrame, traces: Traces) -> str:
    """Lay out rows of `Responses.detection` for reading."""
    p_values, verdicts = detection["p_value"], detection["detected"]
    columns = {
        "Response": detection["response"],
        "Window": [
            f"{row.window}, {1e3 * row.tmin:.4g} to {1e3 * row.tmax:.4g} ms"
            for row in detection.itertuples()
        ],
        "Detected": np.select(
            [verdicts, p_values.notna()], ["yes", "no"], "not tested"
        ),
        "Channel": detection["channel"],
        "p": p_values.map(_p_value),
        "SNR (dB)": detection["snr"],
        f"Residual noise ({traces.unit})": traces.scale * detection["residual_noise"],
    }
    return table(pd.DataFrame(columns))


def measured_channel(
    evokeds: Mapping[str, mne.Evoked],
    traces: Traces,
    waves: Waves,
    detection: pd.DataFrame,
) -> tuple[int, str]:
    """Return the clearest upright channel, and what must be said about polarity."""
    clearest = traces.clearest()
    detected = set(detection.loc[detection["detected"], "channel"])
    responding = [i for i in traces.picked if traces.channels[i] in detected]
    if clearest not in responding:
        return clearest, ""
    found = orientation(evokeds, traces.quality, waves, clearest, responding)
    name = repr(traces.channels[clearest])
    if not found.is_inverted:
        opposite = quoted([traces.channels[i] for i in found.opposite])
        note = (
            f"The response on {opposite} is upside down compared with that on {name}. "
            f"{name} was taken to be the vertex-positive one."
        )
        return clearest, note if found.opposite else ""
    if not found.opposite:
        return clearest, (
            f"The response on {name} may be upside down, as on a mastoid that is "
            "referred to the vertex. If so, troughs have been named as waves and their "
            "latencies are wrong. Analyse the vertex, referred to the mastoid."
        )
    upright = replace(traces, picked=found.opposite).clearest()
    return upright, (
        f"The clearest channel, {name}, seems to be upside down, as a mastoid is. So "
        f"the waves are measured on {traces.channels[upright]!r}, which has the "
        f"opposite polarity. Referring it to {name} should make them clearer."
    )


def _wave_summary(waves: pd.DataFrame, traces: Traces) -> pd.DataFrame:
    """Lay out one channel of `Responses.waves` with a column for each wave."""
    measures = {
        "latency (ms)": ("latency", 1e3),
        "its standard error (ms)": ("latency_std", 1e3),
        f"amplitude ({traces.unit})": ("amplitude", traces.scale),
        f"peak to trough ({traces.unit})": ("peak_to_trough", traces.scale),
    }
    rows = []
    for name, found in waves.set_index("wave").groupby("response", sort=False):
        for measure, (column, scale) in measures.items():
            values = scale * found[column]
            # The response to a continuous sound can be far below a microvolt.
            is_tiny = "latency" not in column and values.abs().max() < _TINY_SIZE
            cells = values.map(("{:.2g}" if is_tiny else "{:.2f}").format)
            cells = cells.where(found[column].notna(), "–")
            cells = cells.where(found["present"], "absent")
            if column == "latency":
                cells = cells.where(
                    ~(found["ambiguous"] & found["present"]), cells + " ?"
                )
            rows.append({"Response": name, "Measure": measure, **cells})
    return pd.DataFrame(rows)


def _intervals(waves: pd.DataFrame, pattern: Pattern) -> pd.DataFrame:
    """Lay out each response's intervals between the brainstem's waves, in ms."""
    rows, names = [], [wave.name for wave in pattern.waves]
    for response, found in waves.set_index("wave").groupby("response", sort=False):
        ms = 1e3 * found["latency"].reindex(names).to_numpy()
        gaps = {f"{name} (ms)": gap for name, gap in pattern.intervals_of(ms).items()}
        if np.isfinite([*gaps.values()]).any():
            rows.append({"Response": response, **gaps})
    return pd.DataFrame(rows)

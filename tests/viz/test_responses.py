import mne
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import skaep
from skaep import viz


def bold_lines(ax):
    return [line for line in ax.lines if line.get_linewidth() == 1.6]


def wave_labels(ax):
    return {text.get_text(): text.xy for text in ax.texts if hasattr(text, "xy")}


def flat(sfreq=100, tmin=0.0, n_lags=50, names=("Cz",), kinds="eeg"):
    info = mne.create_info(list(names), sfreq, kinds)
    return mne.EvokedArray(np.zeros((len(names), n_lags)), info, tmin)


def test_pathway_has_its_band_replicates_and_waves(fitted):
    evokeds, quality = fitted(sfreq=8000, replicates=2)
    (ax,) = viz.plot_responses(evokeds, quality=quality).axes
    (line,) = bold_lines(ax)
    values, std = quality.response[0, 0, 4:], quality.std[0, 0, 4:]
    assert_allclose(line.get_xydata(), np.c_[1e3 * quality.times[4:], 1e6 * values])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(1e6 * np.max(values + 1.96 * std))
    thin = [line.get_ydata() for line in ax.lines if line.get_linewidth() == 0.5]
    assert_allclose(thin, 1e6 * quality.replicates[:, 0, 0, 4:])
    assert wave_labels(ax)["V"] == pytest.approx((5.6, 0.5), abs=0.15)
    assert wave_labels(ax)["N1"] == pytest.approx((100, -3), rel=0.03)


@pytest.mark.parametrize(
    ("evoked", "scale"),
    [
        (flat(10_000, -0.1, 5000), "log"),
        (flat(256, -0.2, 256), "linear"),
        (flat(20_000, 0, 240), "linear"),
        (flat(10_000, 0.05, 3000), "linear"),
        (flat(1000, -0.5, 100), "linear"),
        (flat(1000, 0.1, 1), "linear"),
    ],
)
def test_the_axis_is_log_only_where_it_suits(evoked, scale):
    assert viz.plot_responses(evoked).axes[0].get_xscale() == scale


@pytest.mark.parametrize(
    ("n_responses", "n_channels", "n_panels", "n_lines"),
    [(2, 1, 1, 2), (2, 3, 3, 2), (6, 1, 1, 6), (1, 8, 1, 1), (3, 8, 3, 1)],
)
def test_layout_follows_the_counts(fitted, n_responses, n_channels, n_panels, n_lines):
    evokeds, quality = fitted(tuple(range(80, 0, -10))[:n_responses], n_channels)
    figure = viz.plot_responses(evokeds, quality=quality)
    assert [len(bold_lines(ax)) for ax in figure.axes] == [n_lines] * n_panels
    own, ax = pyplot.subplots()
    assert viz.plot_responses(evokeds, quality=quality, ax=ax) is own
    assert len(bold_lines(ax)) == n_responses


def test_picks_take_the_matching_errors(fitted):
    evokeds, quality = fitted((80, 70), 3)
    (ax,) = viz.plot_responses(evokeds, quality=quality, picks="E2").axes
    assert ax.get_title("left") == "E2"
    upper = (quality.response + 1.96 * quality.std)[2, 1, 1:].max()
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == pytest.approx(
        1e6 * upper
    )
    assert evokeds["80 dB"].ch_names == ["E0", "E1", "E2"]


def test_bad_channels_and_other_units_are_left_out():
    evoked = flat(names=["M", "Cz", "Fz"], kinds=["mag", "eeg", "eeg"])
    evoked.info["bads"] = ["Cz"]
    assert [ax.get_title("left") for ax in viz.plot_responses(evoked).axes] == ["Fz"]
    assert (
        viz.plot_responses(evoked, picks="M").axes[0].get_ylabel() == "Amplitude (fT)"
    )


@pytest.mark.parametrize("plot", [viz.plot_responses, viz.plot_panels, viz.plot_series])
@pytest.mark.parametrize("n_channels", [1, 5])
def test_names_stay_text(plot, n_channels):
    evoked = flat(names=[f"$^${i}" for i in range(n_channels)])
    figure = plot({"_hidden": evoked, r"$\nope$": evoked})
    figure.canvas.draw()  # mathtext would fail here
    shown = {text.get_text() for text in figure.findobj(pyplot.Text)}
    assert {"_hidden", r"$\nope$"} <= shown


def test_panels_show_each_part_and_its_waves(fitted):
    evokeds, quality = fitted(sfreq=8000, replicates=2)
    axes = viz.plot_panels(evokeds, quality=quality).axes
    assert [ax.get_xlim() for ax in axes] == [(0, 12), (0, 80), (0, 300)]
    for ax, wave in zip(axes, ["V", "Pa", "P2"], strict=True):
        assert wave in wave_labels(ax)


def test_series_runs_downwards_and_follows_wave_v():
    times, levels = np.arange(240) / 20_000, [60, 40, 20]
    info = mne.create_info(["Cz"], 20_000, "eeg")
    series = [
        mne.EvokedArray([skaep.simulate.pathway_response(times, level=x)], info)
        for x in levels
    ]
    (ax,) = viz.plot_series(series, waves="abr", levels=levels).axes
    assert np.all(np.diff([line.get_ydata() for line in bold_lines(ax)], axis=0) < 0)
    found = [text.xy[0] for text in ax.texts if text.get_text() == "V"]
    assert_allclose(found, [5.88, 6.59, 7.6], atol=0.02)


def test_an_export_with_two_rates_is_drawn_at_the_right_times(data_dir):
    averages = skaep.read_ihs(data_dir / "human_abr/P6/TEMP-06-55db.TXT")
    lines = bold_lines(viz.plot_series(averages).axes[0])
    for average, line in zip(averages, lines, strict=True):
        expected = np.interp(
            line.get_xdata(), 1e3 * average.times, 1e6 * average.data[0]
        )
        assert np.ptp(line.get_ydata() - expected) < 1e-9


def test_mismatched_input_is_explained(fitted):
    evokeds, quality = fitted((80, 70), 3)
    with pytest.raises(ValueError, match="as they were fitted"):
        viz.plot_responses(evokeds["80 dB"], quality=quality)
    with pytest.raises(ValueError, match="'b' has other channels"):
        viz.plot_responses({"a": flat(), "b": flat(names=["Fz"])})
    with pytest.raises(TypeError, match="plot_comparison"):
        viz.plot_responses(np.zeros(9))
    with pytest.raises(ValueError, match="empty"):
        viz.plot_responses({})
    with pytest.raises(ValueError, match="misses the responses"):
        viz.plot_series(evokeds, tmin=5, tmax=12)
    with pytest.raises(ValueError, match="one Axes for each"):
        viz.plot_panels(evokeds, ax=pyplot.subplots(3)[1])


def test_a_list_is_named_by_its_levels():
    series = [flat(sfreq=10_000, n_lags=120) for _ in range(2)]
    (ax,) = viz.plot_series(series, waves="abr", levels=[60, 42.5]).axes
    assert [name.get_text() for name in ax.get_yticklabels()] == ["60 dB", "42.5 dB"]

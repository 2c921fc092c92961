import numpy as np
import pytest
from numpy.testing import assert_allclose

import skaep
from skaep import viz

TIMES = np.arange(10_000) / 10_000


def test_comparison_is_in_microvolts_and_milliseconds():
    truth = skaep.simulate.pathway_response(TIMES)
    (ax,) = viz.plot_comparison(TIMES, {"_truth": truth, "half": truth / 2}).axes
    assert_allclose(ax.lines[1].get_xydata(), np.c_[1e3 * TIMES, 5e5 * truth][5:])
    assert [text.get_text() for text in ax.get_legend().texts] == ["_truth", "half"]
    with pytest.raises(ValueError, match=r"response_\[0, 0\]"):
        viz.plot_comparison(TIMES, {"a": truth[None, None]})


def test_spectrum_finds_the_rate_and_power_of_a_log_chirp():
    chirp = 1e-6 * np.sin(2 * np.pi * 3 * np.log10(TIMES + 1e-9))
    rates, decibels = viz.plot_spectrum(TIMES, {"a": chirp}).axes[0].lines[0].get_data()
    assert rates[np.nanargmax(decibels)] == pytest.approx(3, abs=0.1)
    assert np.nansum(10 ** (decibels / 10)) * rates[0] == pytest.approx(0.5, rel=0.05)


def test_basis_functions_peak_at_their_names():
    basis = skaep.LinLogRRCBasis(sfreq=10_000, tmin=-0.1).fit([TIMES])
    (ax,) = viz.plot_basis(basis).axes
    peaks = [line.get_xdata()[line.get_ydata().argmax()] for line in ax.lines]
    named = [float(text.get_text().removesuffix("ms")) for text in ax.get_yticklabels()]
    assert_allclose(peaks, named, rtol=0.05)


def test_bandwidth_is_the_basis_own():
    basis = skaep.LinLogRRCBasis(sfreq=10_000).fit([TIMES])
    line = viz.plot_bandwidth(basis).axes[0].lines[0]
    assert_allclose(line.get_data(), [1e3 * basis.latencies_, basis.bandwidths_])
    band = skaep.BandLimitedBasis(1, 30, 10_000).fit([TIMES])
    assert_allclose(viz.plot_bandwidth(band).axes[0].lines[0].get_ydata(), 30)
    with pytest.raises(ValueError, match="sfreq"):
        viz.plot_basis(skaep.LinLogRRCBasis().fit([TIMES]))


@pytest.mark.parametrize("method", [skaep.IRSARegressor, skaep.SplitIRSARegressor])
def test_convergence_ends_under_the_tolerance(method):
    made = skaep.simulate.recording(10, 500, tmax=0.1, n_channels=2, random_state=0)
    model = method(0, 0.1, 500).fit(made.X, made.y)
    *channels, limit = viz.plot_convergence(model).axes[0].lines
    assert [line.get_xdata()[-1] for line in channels] == [model.n_iter_] * 2
    assert max(line.get_ydata()[-1] for line in channels) < limit.get_ydata()[0]
    with pytest.raises(TypeError, match="solve directly"):
        viz.plot_convergence(skaep.RSLSDRegressor(0, 0.1, 500))


@pytest.mark.parametrize("isi", [(0.03, 0.06), (0.05, 0.05), (0.1, 0.9)])
def test_every_interval_is_counted(isi):
    onsets = skaep.simulate.jittered_onsets(30, 1000, isi, random_state=0)
    counts, edges, _ = viz.plot_intervals(onsets, 1000).axes[0].patches[0].get_data()
    assert counts.sum() == len(onsets) - 1
    assert edges[0] == pytest.approx(np.diff(onsets).min() - 0.5)
    with pytest.raises(ValueError, match="not seconds"):
        viz.plot_intervals(onsets / 1000, 1000)


def test_noise_gain_runs_from_no_overlap_to_the_whole_window():
    X = skaep.simulate.recording(20, 500, (0.06, 0.09), random_state=0).X
    ends, decibels = viz.plot_noise_gain(X, 0, 0.4, 500).axes[0].lines[0].get_data()
    assert (ends[0], ends[-1]) == (50, 400)
    assert decibels[0] == pytest.approx(0, abs=0.05)
    assert 10 ** (decibels[-1] / 10) == pytest.approx(
        skaep.noise_gain(X, 0, 0.4, 500)[0]
    )


def test_windows_that_cannot_be_resolved_get_a_cross():
    twins = skaep.simulate.recording(5, 200, random_state=0).X.toarray() * [1, 1]
    lines = viz.plot_noise_gain(twins, 0, 0.4, 200).axes[0].lines
    assert [len(line.get_xdata()) for line in lines if line.get_marker() == "x"] == [
        8,
        8,
    ]

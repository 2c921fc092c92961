import pickle

import mne
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import signal

import skaep
from skaep import LevelSeries, RecordingWarning

SFREQ, WINDOW = 10_000, (0.001, 0.009)
TIMES, LEVELS = np.arange(180) / SFREQ, np.arange(0, 80, 10)
INFO = mne.create_info(["Cz"], SFREQ, "eeg")


def wave(level):
    late = TIMES - 0.004 - 2e-5 * (70 - level)
    size = 1e-6 * max(level - 22, 0) / 40
    return size * np.cos(2 * np.pi * 700 * late) * np.exp(-((late / 0.0015) ** 2))


CLEAN = np.array([wave(level) for level in LEVELS])


def noise(*shape, std=5e-8, seed=0):
    white = np.random.default_rng(seed).normal(0, std, (*shape, 280))
    return signal.lfilter([0.7], [1, -0.7], white)[..., 100:]


def evokeds(array, **options):
    if array.ndim > 1:
        return [evokeds(part, **options) for part in array]
    return mne.EvokedArray([array], INFO, **options)


def sweeps():
    data = CLEAN[:, None] + noise(8, 30, std=25e-8)
    return [mne.EpochsArray(part[:, None], INFO) for part in data]


def one_epochs():
    events = np.column_stack(
        [np.arange(240), np.zeros(240, int), LEVELS.repeat(30) + 1]
    )
    data = np.concatenate([part.get_data() for part in sweeps()])
    return mne.EpochsArray(data, INFO, events)


KINDS = {
    "bare": (lambda: evokeds(CLEAN + noise(8)), "outside"),
    "cropped": (lambda: evokeds((CLEAN + noise(8))[:, :95]), "next level"),
    "replicates": (lambda: evokeds(CLEAN[:, None] + 2 * noise(8, 4)), "replicates"),
    "sweeps": (sweeps, "residuals"),
    "one Epochs": (one_epochs, "residuals"),
    "one Responses": (lambda: skaep.average_epochs(one_epochs()), "residuals"),
    "Responses": (lambda: [skaep.average_epochs(x) for x in sweeps()], "residuals"),
    "mixed": (lambda: sweeps()[:4] + evokeds(CLEAN + noise(8))[4:], "outside"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_planted_threshold(kind):
    make, source = KINDS[kind]
    series = LevelSeries(*WINDOW).fit(make(), LEVELS)
    assert series.status_ == "within"
    assert 20 < series.threshold_ <= 30
    assert series.threshold_interval_[0] <= 22 <= series.threshold_interval_[1]
    assert series.present_.tolist() == (LEVELS >= 30).tolist()
    assert source in series.noise_source_


@pytest.mark.parametrize("kind", ["bare", "sweeps"])
def test_pooling_gains_and_covers(kind):
    series = LevelSeries(*WINDOW).fit(KINDS[kind][0](), LEVELS)
    error, own = series.response_ - CLEAN, series.unpooled_response_ - CLEAN
    assert np.mean(error**2) < np.mean(own**2) / 2.5
    assert np.mean(np.abs(error) < 1.96 * series.std_) > 0.9
    assert 0.85 < np.mean(np.abs(own) < 1.96 * series.unpooled_std_) < 0.995


@pytest.mark.filterwarnings("ignore::skaep.SkaepWarning")
@pytest.mark.parametrize("tmin", [0, 0.09])
def test_noise_of_a_fit_without_a_basis_is_no_response(tmin):
    rng = np.random.default_rng(0)
    raw = mne.io.RawArray(rng.normal(0, 1e-6, (1, 60_000)), INFO)
    onsets = np.cumsum(rng.integers(50, 150, 560))
    events = np.column_stack([onsets, 0 * onsets, rng.integers(1, 5, 560)])
    fitted = skaep.deconvolve(raw, events, None, tmin, tmin + 0.03, method="rslsd")
    window = tmin + 0.002, tmin + 0.014
    assert LevelSeries(*window).fit(fitted, range(4)).p_values_.min() > 0.005
    test = skaep.SequentialTest(*window)
    assert (test.update(fitted.quality) == "continue").all()


def test_order_and_unit_do_not_matter():
    data, order = CLEAN + noise(8), np.random.default_rng(0).permutation(8)
    first = LevelSeries(*WINDOW).fit(evokeds(data), LEVELS)
    second = LevelSeries(*WINDOW).fit(evokeds(1e6 * data[order]), LEVELS[order])
    assert_allclose(second.p_values_, first.p_values_, rtol=1e-4)


@pytest.mark.parametrize("count", [2, 4])
def test_a_noisy_replicate_counts_for_little(count):
    errors = noise(8, count)
    errors[:, 0] *= 20
    series = LevelSeries(*WINDOW).fit(evokeds(CLEAN[:, None] + errors), LEVELS)
    assert np.std(series.unpooled_response_ - CLEAN) < 1.3 * errors[:, 1:].mean(1).std()


def test_repeats_are_combined_and_a_control_is_no_level():
    data = np.vstack([CLEAN, CLEAN, np.zeros((1, 180))]) + noise(17)
    series = LevelSeries(*WINDOW).fit(evokeds(data), [*LEVELS, *LEVELS, -np.inf])
    assert series.levels_.tolist() == LEVELS.tolist()
    assert np.std(series.unpooled_response_ - CLEAN) < 0.8 * noise(17).std()
    assert "control" in series.noise_source_


def test_a_response_in_the_control_is_reported():
    with pytest.warns(RecordingWarning, match="control without sound has a response"):
        LevelSeries(*WINDOW).fit(sweeps()[5:], [50, 60, -np.inf])


@pytest.mark.filterwarnings("ignore::skaep.RecordingWarning")
@pytest.mark.parametrize("padded", [False, True])
def test_noise_has_few_detections_even_beside_padding(padded):
    draws = noise(12, 8)
    draws[..., :80] *= 0.01 if padded else 1
    fits = [LevelSeries(*WINDOW).fit(evokeds(x, tmin=-0.008), LEVELS) for x in draws]
    assert np.mean([fit.p_values_ < 0.05 for fit in fits]) < 0.1
    assert sum(fit.status_ != "above" for fit in fits) <= 1


def test_thresholds_outside_the_levels():
    data = evokeds(CLEAN + noise(8, seed=1))
    for part, status in (
        (slice(4, 8), "below"),
        (slice(3), "above"),
        (slice(7, 8), "below"),
    ):
        series = LevelSeries(*WINDOW).fit(data[part], LEVELS[part])
        assert (series.status_, np.isnan(series.threshold_)) == (status, True)
        assert (series.present_ == (status == "below")).all()
        assert np.isfinite(series.response_).all()


def test_a_silent_level_borrows_no_response():
    data = CLEAN * (LEVELS != 50)[:, None] + noise(8)
    with pytest.warns(RecordingWarning, match="none was detected at 50 dB"):
        series = LevelSeries(*WINDOW).fit(evokeds(data), LEVELS)
    assert not series.consistent_
    assert "inconsistent" in series.describe()


def test_waves_and_plot_after_pickling():
    series = LevelSeries(*WINDOW).fit(KINDS["bare"][0](), LEVELS)
    series = pickle.loads(pickle.dumps(series))
    table = series.waves({"P": (0.0035, 0.0045)}).set_index("level")
    assert table["present"].tolist() == (LEVELS[::-1] >= 30).tolist()
    assert table["latency"][40] == pytest.approx(0.0046, abs=1e-4)
    _, ax = pyplot.subplots()
    assert series.plot(waves=table.reset_index(), ax=ax) is ax.figure
    assert_allclose(
        ax.collections[8].get_offsets()[:, 0], 1e3 * table["latency"].dropna()[::-1]
    )
    pyplot.close("all")


def test_exports_give_their_levels_and_must_be_of_one_tone():
    averages = [
        skaep.io.Average(x, SFREQ, 0, level, 500, {}, frequency=8000)
        for x, level in zip(CLEAN + noise(8), LEVELS, strict=True)
    ]
    assert LevelSeries(*WINDOW).fit(averages).levels_.tolist() == LEVELS.tolist()
    averages[0].frequency = 4000
    with pytest.raises(ValueError, match="for each frequency"):
        LevelSeries(*WINDOW).fit(averages)


def test_one_channel_of_several():
    info = mne.create_info(["M1", "Cz"], SFREQ, "eeg")
    data = [
        mne.EvokedArray(x + [[0], [1]] * c, info)
        for x, c in zip(noise(8, 2), CLEAN, strict=True)
    ]
    with pytest.raises(ValueError, match="picks='M1'"):
        LevelSeries(*WINDOW).fit(data, LEVELS)
    assert LevelSeries(*WINDOW, picks="Cz").fit(data, LEVELS).status_ == "within"


@pytest.mark.parametrize(
    ("window", "data", "levels", "message"),
    [
        ((1, 9), evokeds(noise(2)), [0, 10], "seconds"),
        (WINDOW, evokeds(noise(2)), [0], "one level for each"),
        (WINDOW, evokeds(noise(2)), [0, np.nan], "decibels"),
        (WINDOW, evokeds(noise(2)), None, "Give levels"),
        (WINDOW, evokeds(0 * noise(2)), [0, 10], "flat"),
        (WINDOW, evokeds(np.nan * noise(2)), [0, 10], "NaN"),
        (WINDOW, noise(2), [0, 10], "EvokedArray"),
    ],
)
def test_bad_input(window, data, levels, message):
    with pytest.raises((ValueError, TypeError), match=message):
        LevelSeries(*window).fit(data, levels)


@pytest.mark.filterwarnings("ignore::skaep.MisfitWarning")
@pytest.mark.parametrize("method", ["subspace", "rslsd"])
def test_responses_with_different_windows_and_from_a_file(method, tmp_path):
    rng, levels = np.random.default_rng(0), [10, 40, 70]
    onsets = 100 + np.cumsum(rng.integers(100, 200, 300))
    codes, eeg = np.arange(300) % 3, rng.normal(0, 3e-7, (1, onsets[-1] + 300))
    for onset, code in zip(onsets, codes, strict=True):
        eeg[0, onset : onset + 180] += wave(levels[code])
    responses = skaep.deconvolve(
        mne.io.RawArray(eeg, INFO),
        np.c_[onsets, 0 * codes, codes + 1],
        tmin={"1": -0.003, "2": 0, "3": -0.001},
        tmax={"1": 0.012, "2": 0.015, "3": 0.011},
        method=method,
    )
    responses.save(tmp_path / "saved.npz")
    series, again = (
        LevelSeries(*WINDOW).fit(given, levels)
        for given in (responses, skaep.read_responses(tmp_path / "saved.npz"))
    )
    assert series.present_.tolist() == [False, True, True]
    assert_allclose(series.times_[[0, -1]], [0, 0.011], atol=1e-9)
    assert_allclose(
        series.unpooled_response_[1], responses["2"].data[0, :111], atol=1e-7
    )
    own = responses.quality.std[0, :, 30:141]
    assert_allclose(np.median(series.unpooled_std_ / own, axis=1), 1, atol=0.3)
    assert_allclose(again.p_values_, series.p_values_, rtol=1e-3)
    assert_allclose(again.response_, series.response_, atol=1e-9)


def test_an_offset_of_the_sweeps_changes_nothing_else():
    plain, lifted = (
        LevelSeries(*WINDOW).fit(
            [mne.EpochsArray(x.get_data() + offset, INFO) for x in sweeps()], LEVELS
        )
        for offset in (0, 5e-3)
    )
    assert_allclose(np.log(lifted.p_values_), np.log(plain.p_values_), 0.1, 0.2)
    assert lifted.threshold_ == pytest.approx(plain.threshold_, abs=0.5)
    assert_allclose(lifted.std_, plain.std_, rtol=0.1)
    for waveforms in (lifted.response_, lifted.unpooled_response_):
        assert np.median(waveforms) == pytest.approx(5e-3, rel=0.01)

import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import skaep

SFREQ = 10_000
TIMES = np.arange(120) / SFREQ
WAVE = (
    1e-6 * np.sin(2 * np.pi * 600 * TIMES) * np.exp(-(((TIMES - 0.005) / 0.002) ** 2))
)
SLOW = 1e-6 * np.sin(2 * np.pi * 125 * TIMES) * np.hanning(len(TIMES))


def noise(n_sweeps, n_channels=1, bursts=0.0):
    rng = np.random.default_rng(0)
    white = rng.normal(0, 0.4e-6, (n_sweeps, n_channels, 220))
    loud = rng.random((n_sweeps, n_channels, 1)) < bursts
    return signal.lfilter([1], [1, -0.9], white)[..., 100:] * np.where(loud, 15, 1)


def epochs(data, **options):
    return mne.EpochsArray(
        data, mne.create_info(data.shape[1], SFREQ, "eeg"), **options
    )


def typed(data, codes, **options):
    events = np.column_stack([np.arange(len(codes)), 0 * codes, codes])
    return epochs(data, events=events, **options)


def averaged(data, **options):
    return skaep.average_epochs(epochs(data), **options)["1"].data


def test_equal_weights_give_mnes_average_and_the_textbook_error():
    codes = np.arange(1200) % 2 + 1
    events = np.column_stack([np.arange(1200), 0 * codes, codes])
    data = noise(1200, 2) + codes[:, None, None] * WAVE
    given = epochs(data, events=events, event_id={"b": 2, "a": 1}, tmin=-0.002)
    responses = skaep.average_epochs(given, noise="white")
    rows = responses.basis.components_
    assert list(responses) == ["b", "a"]
    for i, name in enumerate(responses):
        expected = given[name].average()
        assert_allclose(responses[name].data, expected.data @ rows.T @ rows, atol=1e-15)
        assert_allclose(responses[name].times, expected.times)
        assert responses[name].nave == 600
        std = (given[name].get_data() @ rows.T @ rows).std(axis=0) / np.sqrt(600)
        assert_allclose(responses.quality.std[:, i], std, rtol=0.15)


def test_noisy_sweeps_count_for_little():
    data = noise(100, 10, bursts=0.3) + WAVE
    errors = [
        np.std(averaged(data, noise=kind) - WAVE) for kind in ("adaptive", "white")
    ]
    assert errors[0] < 0.2 * errors[1]


@pytest.mark.parametrize("baseline", [None, (None, 0)])
def test_false_alarms_and_coverage_from_twenty_sweeps(baseline):
    given = epochs(noise(20, 200, bursts=0.2), tmin=-0.002, baseline=baseline)
    quality = skaep.average_epochs(given).quality
    assert np.mean(quality.p_value(0.001, 0.009) < 0.05) <= 0.06
    assert 0.93 < np.mean(np.abs(quality.response) < 1.96 * quality.std) < 0.99


@pytest.mark.parametrize("wave", [WAVE, SLOW], ids=["fast", "slow"])
@pytest.mark.parametrize(("size", "spread"), [(0.3, 0), (1, 0.7), (3, 0.7), (20, 0.7)])
def test_response_keeps_its_size_in_twenty_sweeps(wave, size, spread):
    factors = np.random.default_rng(1).lognormal(0, spread, (20, 20, 1))
    loud = np.where(np.arange(20) < 4, 15, 1)[:, None, None]
    planted = size * factors / factors[4:].mean(axis=0) * wave
    # With both signs of the noise, all that is left of it is bias.
    both = [planted + sign * loud * noise(20, 20) for sign in (1, -1)]
    found = averaged(np.hstack(both)).mean(axis=0)
    assert found @ wave / (wave @ wave) == pytest.approx(size, rel=0.03)


def test_a_shape_that_varies_does_not_inflate_the_other_errors():
    signs = np.random.default_rng(1).choice([-1, 1], (100, 10, 1))
    steps = np.diff(np.eye(len(WAVE)), axis=0)
    probes = steps - np.outer(steps @ WAVE, WAVE) / (WAVE @ WAVE)
    calm, varied = (
        skaep.average_epochs(epochs(x)).quality.covariance_of(probes).trace(0, 2, 3)
        for x in (noise(100, 10), noise(100, 10) + 5 * signs * WAVE)
    )
    assert varied.mean() == pytest.approx(calm.mean(), rel=0.1)


def test_alternating_polarity_cancels_and_adds_no_noise():
    data = noise(100, bursts=0.3) + WAVE
    microphonic = 3e-5 * np.sin(2 * np.pi * 1000 * TIMES) * (TIMES < 0.003)
    signs = np.resize([1, -1], (100, 1, 1))
    # One of each polarity is dropped, which breaks the pattern of the rows.
    with_it, without = (
        skaep.average_epochs(epochs(x).drop([10, 51]))
        for x in (data + signs * microphonic, data)
    )
    assert np.abs(with_it["1"].data - without["1"].data).max() < 0.15e-6
    assert with_it.quality.residual_noise() < 1.2 * without.quality.residual_noise()


def test_dropouts_are_left_out_and_a_reference_stays_flat():
    data = noise(60, 2) + WAVE
    data[:20, 0], data[:, 1] = 0, 0
    with pytest.warns(skaep.RecordingWarning, match="20 sweeps are flat on '0'"):
        responses = skaep.average_epochs(epochs(data))
    assert_allclose(responses["1"].data[0], averaged(data[20:, :1])[0])
    assert responses.quality.p_value()[1] > 0.99


def test_result_saves_plots_and_reports(tmp_path):
    responses = skaep.average_epochs(epochs(noise(30) + WAVE))
    responses.save(tmp_path / "a.npz")
    assert_allclose(
        skaep.read_responses(tmp_path / "a.npz")["1"].data, responses["1"].data
    )
    assert responses.plot().axes[0].collections
    responses.report(tmp_path / "a.html")
    assert "Detected" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_bad_input():
    with pytest.raises(TypeError, match="EpochsArray"):
        skaep.average_epochs(noise(5))
    with pytest.raises(ValueError, match="not their average"):
        averaged(noise(1))
    with pytest.raises(ValueError, match="20 sweeps hold NaN"):
        averaged(noise(20) * np.nan)
    with pytest.warns(skaep.RecordingWarning, match="only rough errors"):
        averaged(noise(2))


def test_mouse_gains_over_the_plain_average(data_dir):
    sweeps = np.load(data_dir / "mouse_sweeps" / "sweeps.npz")["db00"].astype(float)
    blocks = np.random.default_rng(0).choice(sweeps, (100, 60))
    given = mne.EpochsArray(blocks, mne.create_info(60, 24_414, "eeg"))
    ours = skaep.average_epochs(given)["1"].data.var(axis=0).mean()
    weights = 1 / np.var(blocks - np.median(blocks, axis=0), axis=2, keepdims=True)
    rival = (weights * blocks).sum(axis=0) / weights.sum(axis=0)
    assert ours < 1.12 * rival.var(axis=0).mean()


@pytest.mark.filterwarnings("ignore:With fewer than 10 sweeps")
def test_a_rare_type_takes_no_degrees_of_freedom_from_the_others(tmp_path):
    codes = np.repeat([1, 2, 3], [200, 200, 2])
    given = typed(noise(402) + (codes == 1)[:, None, None] * WAVE, codes)
    alone, beside = (skaep.average_epochs(x) for x in (given[:400], given))
    beside.save(tmp_path / "a.npz")

    def p_values(responses):
        sequential = skaep.SequentialTest(0.001, 0.009)
        assert sequential.update(responses.quality)[0, 0] == "present"
        levels = [60, 30, 0][: len(responses)]
        return [
            *responses.quality.p_value(0.001, 0.009)[0, :2],
            responses.contrast({"1": 1, "2": -1}).quality.p_value().item(),
            sequential.p_value_[0, 0],
            skaep.LevelSeries(0.001, 0.009).fit(responses, levels).p_values_[-1],
        ]

    stored = skaep.read_responses(tmp_path / "a.npz")
    for responses in (beside, stored, pickle.loads(pickle.dumps(beside))):
        assert_allclose(p_values(responses), p_values(alone), rtol=1e-6)
        assert isinstance(responses.quality.n_independent, float)
        assert responses.quality.n_independent == 1
        assert responses.contrast({"1": 1, "3": -1}).quality.n_independent == 1


def test_a_channel_with_dropouts_takes_no_degrees_of_freedom_from_another():
    data = noise(100, 2) + WAVE
    data[4:, 1] = 0
    with pytest.warns(skaep.RecordingWarning, match="flat"):
        both = skaep.average_epochs(epochs(data)).quality
    alone = skaep.average_epochs(epochs(data[:, :1])).quality
    assert_allclose(both.p_value()[:1], alone.p_value(), rtol=1e-6)


@pytest.mark.parametrize("tmin", [0, -0.004])
def test_an_offset_is_no_response(tmin, tmp_path):
    codes = np.arange(60) % 2 + 1
    data = noise(60, 60, bursts=0.2) + 1e-3 * codes[:, None, None]
    made = skaep.average_epochs(typed(data, codes, tmin=tmin))
    made.save(tmp_path / "a.npz")
    stored = skaep.read_responses(tmp_path / "a.npz")
    assert np.median(made["2"].data) == pytest.approx(2e-3, rel=0.01)
    assert made.quality.std.max() < 1e-6
    for responses in (made, stored, made.contrast({"2": 1, "1": -1})):
        table = responses.detection([(-1, 0.1), (0.001, 0.007), (0.004, 0.006)])
        assert 0.01 < table["detected"].mean() < 0.08
        assert abs(table["snr"].median()) < 2
        assert 0.6 < table["fmp"].median() < 1.2
    assert np.mean(made.quality.p_value(0.004, 0.004) < 0.05) < 0.08
    answers = skaep.SequentialTest(0.001, 0.007).update(made.quality)
    assert np.mean(answers == "present") < 0.02


@pytest.mark.parametrize("wave", [0.15 * WAVE, 1.2 * SLOW], ids=["fast", "slow"])
def test_a_response_on_an_offset_is_found_as_often(wave):
    made = skaep.average_epochs(epochs(noise(30, 60) + wave + 1e-3), noise="white")
    rows = made.basis.components_
    known = skaep.Quality.from_covariance(
        made.quality.response - 1e-3 * rows.sum(axis=1) @ rows,
        made.quality.coef_cov,
        sfreq=SFREQ,
        tmin=0,
        n_sweeps=made.quality.n_independent,
        components=rows,
    )
    ours, best = (np.mean(q.p_value(0.001, 0.01) < 0.05) for q in (made.quality, known))
    assert ours >= best - 0.05 > 0.2


def test_a_step_from_the_baseline_is_a_response_but_an_artefact_is_not():
    times = TIMES - 0.004
    step, click = 1e-6 * (times > 0), 1e-4 * (np.abs(times + 0.0005) < 2e-4)
    data = noise(100, 2) + 1e-3 + np.array([step, click])
    quality = skaep.average_epochs(epochs(data, tmin=-0.004)).quality
    p_step, p_click = quality.p_value(0.003, 0.007)[:, 0]
    assert p_step < 1e-4
    assert p_click > 0.05


def test_with_a_baseline_a_windows_height_counts_in_full():
    given = epochs(noise(100) + 1e-6 * (TIMES > 0.001), baseline=(0, 0.001))
    assert skaep.average_epochs(given).quality.snr(0.004, 0.008) > 15


def test_shared_weights_on_one_channel_are_the_adaptive_ones():
    given = epochs(noise(40, bursts=0.3) + WAVE)
    shared, own = (skaep.average_epochs(given, noise=x) for x in ("shared", "adaptive"))
    assert_allclose(shared["1"].data, own["1"].data)
    assert_allclose(shared.quality.std, own.quality.std)


def test_shared_weights_are_linear_and_ignore_gains():
    data = noise(60, 4, bursts=0.2)
    data[:, 0] += np.resize([1, -1], (60, 1)) * 30 * WAVE  # alternates, on one channel
    data -= data.mean(axis=1, keepdims=True)
    found, gains = averaged(data, noise="shared"), np.c_[[1e-6, 1, 5, 1e3]]
    assert_allclose(found.sum(axis=0), 0, atol=1e-18)
    assert np.abs(averaged(data).sum(axis=0)).max() > 1e-8
    assert_allclose(averaged(gains * data, noise="shared") / gains, found, atol=1e-15)


def test_bad_channels_and_other_types_have_no_say_in_shared_weights():
    data = noise(40, 5, bursts=0.3)
    info = mne.create_info(5, SFREQ, ["eeg", "mag", "eeg", "eeg", "mag"])
    info["bads"] = ["2"]
    found = skaep.average_epochs(mne.EpochsArray(data, info), noise="shared")["1"].data
    for group in ([0, 3], [1, 4], [2]):
        assert_allclose(found[group], averaged(data[:, group], noise="shared"))


@pytest.mark.filterwarnings("ignore:.*sweeps are flat")
@pytest.mark.parametrize("n_channels", [3, 4])
@pytest.mark.parametrize(("gain", "step"), [(100, 1), (100, 3), (0, 1), (0, 3)])
def test_shared_weights_turn_down_blinks_but_not_for_one_channel(
    n_channels, gain, step
):
    data = noise(120, n_channels)
    calm = np.std(averaged(data[np.arange(120) % 7 > 0], noise="white")[:-1])
    data[::7, :2] += 5e-5 * np.hanning(len(TIMES))
    data[::step, -1] *= gain
    responses = skaep.average_epochs(epochs(data), noise="shared")
    assert 20 * np.log10(np.std(responses["1"].data[:-1]) / calm) < 0.5


def test_shared_weights_keep_the_size_and_the_false_alarms():
    rng = np.random.default_rng(1)
    loud = np.where(np.arange(30) < 6, 15, 1)[:, None, None]
    sizes = rng.lognormal(0, 0.7, (30, 1, 1))
    planted, p_values, found = sizes / sizes[6:].mean() * WAVE, [], []
    for data in np.split(loud * noise(30, 160), 40, axis=1):
        quality = skaep.average_epochs(epochs(data), noise="shared").quality
        p_values.append(quality.p_value(0.001, 0.009))
        if len(found) < 10:  # with both signs of the noise, only its bias is left
            found += [averaged(planted + x, noise="shared") for x in (data, -data)]
    assert 0.01 < np.mean(np.array(p_values) < 0.05) < 0.08
    assert np.mean(found @ WAVE) / (WAVE @ WAVE) == pytest.approx(1, rel=0.03)

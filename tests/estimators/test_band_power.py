import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, signal
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

import skaep
from skaep import LinLogRRCBasis
from skaep.estimators import LatencyBandPower
from skaep.estimators.named_array import column_names, with_names


def white(*shape):
    return np.random.default_rng(0).normal(size=shape)


def band_means(values, n_bands):
    edges = np.arange(1, n_bands) * values.shape[-1] // n_bands
    return np.stack([part.mean(-1) for part in np.split(values, edges, -1)], -1)


@pytest.fixture(scope="module")
def raws():
    options = {"level": [0, 80], "n_channels": 2, "noise": "white", "noise_std": 1e-6}
    return [
        skaep.simulate.recording(20, 500, random_state=seed, **options).to_raw()
        for seed in range(2)
    ]


UNNAMED = pytest.mark.filterwarnings("ignore:The columns of X have no names")


@UNNAMED
@parametrize_with_checks([LatencyBandPower(), LatencyBandPower(100, 0.01, band_size=2)])
def test_scikit_learn(estimator, check):
    check(estimator)


@UNNAMED
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_set_output_transform_pandas,
    ],
)
def test_scikit_learns_checks_of_names(check):
    check("LatencyBandPower", LatencyBandPower())


@given(n_before=st.integers(8, 60), n_after=st.integers(20, 90), size=st.integers(1, 9))
def test_power_over_the_baseline_is_its_formula(n_before, n_after, size):
    waveform = white(n_before + n_after).cumsum()
    features = LatencyBandPower(1000, -n_before / 1000, band_size=size)
    (got,) = features.fit_transform([waveform])

    rows = LinLogRRCBasis(tail="full").fit(np.zeros((1, n_after))).components_
    rows = np.c_[np.outer(rows.sum(1), np.full(n_before, -1 / n_before)), rows]
    noise = waveform[:n_before] - waveform[:n_before].mean()
    products = np.correlate(noise, noise, "full")[n_before - 1 :] / (n_before - 1)
    covariance = linalg.toeplitz(np.pad(products, (0, n_after)))
    power = band_means((rows @ waveform) ** 2, len(got))
    expected = band_means(np.diag(rows @ covariance @ rows.T), len(got))
    assert_allclose(got, 10 * np.log10(power / expected), atol=1e-7)


@pytest.mark.parametrize(("tmin", "baseline"), [(-0.3, "auto"), (0, (0.3, None))])
def test_coloured_noise_is_near_zero_whatever_its_unit_and_offset(tmin, baseline):
    noise = signal.lfilter([1], [1, -0.8], white(400, 600))
    features = LatencyBandPower(1000, tmin, baseline=baseline)
    got = features.fit_transform(noise)
    assert features.noise_source_ == "baseline"
    assert np.abs(10 * np.log10(np.mean(10 ** (got / 10), axis=0))).max() < 1.5
    assert_allclose(features.transform(-1e-6 * noise + 0.01), got, atol=1e-6)


def test_channels_are_flattened_and_named_and_may_be_flat():
    epochs = white(3, 2, 100) * [[1], [0]]
    features = LatencyBandPower(1000, -0.02).set_output(transform="pandas")
    table = features.fit_transform(epochs)
    alone = LatencyBandPower(1000, -0.02).fit_transform(epochs[:, 0])
    assert_allclose(table.filter(regex="^0/"), alone)
    assert_allclose(table.filter(regex="^1/"), 0 * alone)
    with pytest.raises(ValueError, match="not laid out like"):
        features.transform(epochs[:, :1])
    assert pickle.dumps(features).count(b"skaep") == 1


@pytest.mark.parametrize("method", [skaep.SubspaceConstrainedLS, skaep.RSLSDRegressor])
def test_it_follows_aep_features(raws, method):
    first = skaep.AEPFeatures(method(-0.1, 0.4, 500))
    pipeline = make_pipeline(first, LatencyBandPower()).set_output(transform="pandas")
    table = pipeline.fit_transform(raws)
    assert list(table) == list(pipeline.get_feature_names_out())
    for channel in ("EEG 001", "EEG 002"):
        assert table.filter(like=f"{channel}/1/").max(axis=None) < 10
        assert table.filter(like=f"{channel}/2/").max(axis=1).min() > 20

    # Neither the order of the columns nor a rate meant for waveforms can mislead it.
    coefficients = first.transform(raws).iloc[:, ::-1]
    again = LatencyBandPower(500).fit(with_names(coefficients, coefficients.columns))
    got = again.transform(coefficients.to_numpy())
    assert_allclose(got, table[again.get_feature_names_out()])


def test_it_follows_aep_features_without_pandas(raws, tmp_path):
    first = skaep.AEPFeatures(skaep.SubspaceConstrainedLS(0, 0.4, 500))
    pipeline = make_pipeline(first, LatencyBandPower(500), memory=str(tmp_path))
    fresh, cached = pipeline.fit_transform(raws), pipeline.fit_transform(raws)
    table = first.set_output(transform="pandas").fit_transform(raws)
    right = LatencyBandPower().fit_transform(table)
    assert_allclose(fresh, right)
    assert_allclose(cached, right)


def test_coefficients_are_not_filtered_again():
    waveforms = white(3, 300)
    basis = LinLogRRCBasis(sfreq=1000, tail="full").set_output(transform="pandas")
    after_basis = make_pipeline(basis, LatencyBandPower()).fit_transform(waveforms)
    assert_allclose(after_basis, LatencyBandPower(1000).fit_transform(waveforms))


def test_quality_gives_the_noise(raws):
    results = [skaep.deconvolve(raw, tmax=0.4) for raw in raws]
    features = LatencyBandPower().set_output(transform="pandas")
    table = features.fit_transform(results)
    assert features.noise_source_ == "quality"
    assert abs(table.filter(like="/1/").mean(axis=None)) < 2
    assert table.filter(like="EEG 001/2/").max(axis=1).min() > 20
    qualities = [result.quality for result in results]
    assert_allclose(LatencyBandPower().fit_transform(qualities), table)
    for other, message in [
        ({"picks": ["EEG 002", "EEG 001"]}, r"X\[1\] differs"),
        ({"assess": False}, r"X\[1\] has no quality"),
    ]:
        odd = skaep.deconvolve(raws[1], tmax=0.4, **other)
        with pytest.raises(ValueError, match=message):
            features.transform([results[0], odd])


def test_standard_errors_give_the_noise_as_quality_does(raws):
    model = skaep.SubspaceConstrainedLS(0, 0.4, 500, basis=LinLogRRCBasis(tail="full"))
    first = skaep.AEPFeatures(model, std=True, waves="cortical", p_values=True)
    table = first.fit_transform(raws)
    assert np.isnan(table).any()
    features = LatencyBandPower()
    got = features.fit_transform(table)
    assert features.noise_source_ == "std"
    results = [skaep.deconvolve(raw, tmax=0.4) for raw in raws]
    assert_allclose(got, LatencyBandPower().fit_transform(results), atol=1e-6)

    names = first.get_feature_names_out()
    frame = pd.DataFrame(table, columns=names)
    assert_allclose(
        LatencyBandPower().fit_transform(frame.filter(regex="(?<!_std)$")),
        LatencyBandPower().fit_transform(frame.filter(regex="ms$")),
    )
    with pytest.raises(ValueError, match="but none for"):
        LatencyBandPower().fit(frame.drop(columns=f"{names[3]}_std"))
    table[0, 3] = np.nan
    with pytest.raises(ValueError, match="contains NaN"):
        features.transform(table)


def test_samples_with_errors_are_at_zero_in_coloured_noise():
    noise = signal.lfilter([0.6], [1, -0.8], white(2000, 300))[:, 100:]  # variance 1
    names = [f"Cz/a/{k}ms" for k in range(-20, 180)]
    names += [f"{name}_std" for name in names]
    table = with_names(np.c_[3 * noise, np.full_like(noise, 3)], names)
    features = LatencyBandPower().fit(table)
    power = np.mean(10 ** (features.transform(table) / 10), axis=0)
    assert_allclose(power, 1, atol=0.1)
    first, *_, last = features.get_feature_names_out()
    assert first.startswith("Cz/a/0-") and last.endswith("-179ms")


def test_names_stay_with_an_array_only_while_they_are_true():
    table = with_names(white(3, 3), "abc")
    stored = pickle.loads(pickle.dumps(table))
    for kept in (table[[2, 0]], table[1:, ...], 1e6 * table, table.copy(), stored):
        assert column_names(kept) == ["a", "b", "c"]
    for lost in (table.T, table[0], table @ table, table.cumsum(axis=1)):
        assert column_names(lost) is None
    assert column_names(table[:, [2, 0]].astype("f4")) == ["c", "a"]
    assert type(table.sum()) is np.float64 and repr(table) == repr(np.asarray(table))


@pytest.mark.parametrize(
    ("options", "names", "message"),
    [
        ({"tmin": -0.1}, None, "sfreq is None"),
        ({"baseline": (0.02, None)}, None, "sfreq is None"),
        ({"sfreq": 1000, "tmin": -100}, None, "in seconds"),
        ({"sfreq": 1000, "baseline": (None, 0)}, None, "holds 0 of the values"),
        ({"baseline": "before"}, None, "baseline must be"),
        ({"band_size": 0}, None, "band_size must be"),
        ({}, [f"Cz/a/{k}Hz" for k in range(40)], "have no latency"),
        ({}, ["age", *(f"Cz/a/{k}ms" for k in range(39))], "'age' have no latency"),
    ],
)
def test_bad_input_is_explained(options, names, message):
    with pytest.raises(ValueError, match=message):
        LatencyBandPower(**options).fit(pd.DataFrame(white(2, 40), columns=names))


def test_coefficients_are_refused_after_a_fit_to_waveforms():
    names = [f"Cz/a/{k**2}ms" for k in range(40)]
    with pytest.raises(ValueError, match="not laid out like"):
        LatencyBandPower(99).fit(white(2, 40)).transform(
            with_names(white(2, 40), names)
        )


@pytest.mark.filterwarnings("ignore::skaep.MisfitWarning")
def test_each_response_has_the_bands_of_its_own_window(raws):
    windows = {"tmin": {"1": -0.05, "2": 0}, "tmax": {"1": 0.1, "2": 0.4}}
    results = [skaep.deconvolve(raw, **windows) for raw in raws]
    features = LatencyBandPower().set_output(transform="pandas")
    table = features.fit_transform(results)
    short = table.filter(like="/1/")
    assert max(float(name.split("-")[-1][:-2]) for name in short) < 110
    assert (table.std() > 0).all() and abs(short.mean(axis=None)) < 2
    result = results[0]  # the second starts at zero, so its own basis makes its bands
    size, named = result.basis[1].n_components_, table.filter(like="EEG 001/2/")
    errors = np.diag(result.quality.coef_cov[0, 1])[:size]
    powers = band_means(np.array([result.coef["2"][0] ** 2, errors]), named.shape[1])
    assert_allclose(named.iloc[0], 10 * np.log10(powers[0] / powers[1]), atol=0.01)
    swapped = skaep.deconvolve(raws[0], **windows | {"tmax": {"1": 0.4, "2": 0.1}})
    with pytest.raises(ValueError, match="not laid out like"):
        features.transform([swapped])


def test_a_grand_average_is_refused_here_and_by_the_sequential_test(raws):
    group = skaep.grand_average([skaep.deconvolve(raw, tmax=0.4) for raw in raws])
    with pytest.raises(ValueError, match="grand average of 2 people"):
        LatencyBandPower().fit_transform([group])
    with pytest.raises(ValueError, match="grand average of 2 people"):
        skaep.SequentialTest(0.01, 0.1).update(group.quality)


@pytest.mark.parametrize(
    "extras", [{"std": True}, {"waves": "cortical"}, {"std": True, "waves": "cortical"}]
)
def test_a_table_that_has_lost_its_names_is_refused_and_the_remedy_works(raws, extras):
    first = skaep.AEPFeatures(tmax=0.4, **extras)
    table = first.fit_transform(raws)
    imputer = SimpleImputer(
        strategy="constant", fill_value=0.1, keep_empty_features=True
    )
    for lost in (imputer.fit_transform(table), np.nan_to_num(np.vstack([table] * 2))):
        with pytest.raises(ValueError, match=r"no names.*set_output"):
            LatencyBandPower().fit(lost)
    pipeline = make_pipeline(first, imputer, LatencyBandPower())
    got = pipeline.set_output(transform="pandas").fit_transform(raws)
    assert_allclose(got, LatencyBandPower().fit_transform(table))


def test_bare_rows_are_waveforms_with_a_warning_unless_the_rate_is_given():
    times = np.arange(400) / 1000
    slow = np.sin(2 * np.pi * times / 0.4 + np.pi + 1e-3)  # ends positive, as errors do
    bump = np.exp(-(((times - 0.2) / 0.02) ** 2))  # grows from almost nothing
    for rows in (1e-6 * white(3, 400), [slow], [bump]):
        with pytest.warns(skaep.SkaepWarning, match="taken for waveforms.*give sfreq"):
            got = LatencyBandPower().fit_transform(rows)
        assert_allclose(got, LatencyBandPower(1000).fit_transform(rows))

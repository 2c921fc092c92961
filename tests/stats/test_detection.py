import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skaep.simulate import pathway_response
from skaep.stats.detection import corrected, detection_table
from skaep.stats.quality import Quality
from skaep.stats.waves.finding import wave_table

TIMES = np.arange(-25, 101) / 250
OWN = {"long": slice(0, 126), "short": slice(20, 66)}  # the second ends at 0.16 s


@pytest.fixture(scope="module")
def fitted():
    """Return two responses with a window each, on a live and a silent channel."""
    inside = np.zeros((2, len(TIMES)))
    for row, lags in zip(inside, OWN.values(), strict=True):
        row[lags] = 1
    noise = np.random.default_rng(0).normal(0, 1e-7, (2, 2, len(TIMES)))
    data = inside * (noise + [[[1]], [[0]]] * pathway_response(TIMES))
    covariance = np.tile(1e-14 * inside[..., None] * np.eye(len(TIMES)), (2, 1, 1, 1))
    quality = Quality.from_covariance(
        data, covariance, sfreq=250, tmin=TIMES[0], n_sweeps=1000
    )
    info = mne.create_info(["Cz", "silent"], 250, "eeg")
    evokeds = {
        name: mne.EvokedArray(data[:, i, lags], info, TIMES[lags.start])
        for i, (name, lags) in enumerate(OWN.items())
    }
    return evokeds, quality


def test_each_response_is_tested_within_its_own_times(fitted):
    table = detection_table(*fitted)
    assert list(table)[:2] == ["channel", "response"]
    assert table["detected"].tolist() == (table["channel"] == "Cz").tolist()
    assert_allclose(table["tmax"], np.where(table["response"] == "long", 0.4, 0.16))
    assert_allclose(table["residual_noise"], 1e-7)
    row = table.iloc[-1]
    assert row["p_value"] == fitted[1].p_value(row["tmin"], row["tmax"])[1, 1]


def test_waves_are_sought_within_each_response_s_own_times(fitted):
    table = wave_table(*fitted, "cortical").query("wave != 'P1'")
    expected = [0.1, 0.18, np.nan, np.nan, 0.1, np.nan, np.nan, np.nan]
    assert_allclose(table["latency"], expected, atol=0.008)


def test_given_windows(fitted):
    table = detection_table(*fitted, {"N1": (0.08, 0.12), "P2": (0.17, 0.22)})
    tested = table.query("channel == 'Cz'")[["response", "window"]].to_numpy().tolist()
    assert tested == [["long", "N1"], ["long", "P2"], ["short", "N1"]]
    assert set(detection_table(*fitted, (0.08, 0.12))["window"]) == {"80 to 120 ms"}


def test_a_correction_covers_one_response_s_channels_and_windows(fitted):
    table = detection_table(*fitted, correction="bonferroni")
    assert_allclose(table["p_value"], np.minimum(4 * table["p_uncorrected"], 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"windows": (80, 120)}, "in seconds"),
        ({"windows": (0, 120)}, "in seconds"),
        ({"windows": (0.2, 0.1)}, "tmin < tmax"),
        ({"windows": []}, "tmin < tmax"),
        ({"windows": "abr"}, "waves="),
        ({"waves": "ffr"}, "one of"),
        ({"correction": "sidak"}, "holm"),
        ({"significance": 5}, "at most 1"),
    ],
)
def test_bad_input(fitted, arguments, message):
    with pytest.raises(ValueError, match=message):
        detection_table(*fitted, **arguments)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=8))
def test_corrections_meet_their_definitions(p_values):
    p = np.array(p_values)
    holm = [min(max(q * np.sum(p >= q) for q in p[p <= x]), 1) for x in p]
    assert_allclose(corrected(np.r_[np.nan, p], "holm"), [np.nan, *holm])
    fdr = mne.stats.fdr_correction(p)[1]
    assert_allclose(corrected(p, "fdr"), fdr, atol=1e-300)

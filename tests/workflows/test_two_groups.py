import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skaep
from skaep.stats.group import difference_p_value

TIMES = np.arange(-10, 51) / 100
WAVE = 1e-6 * np.exp(-(((TIMES - 0.15) / 0.05) ** 2))


def group(count, size, seed, noise=1e-6, tmax=None):
    """Return people whose second condition adds a wave of about this size."""
    rng, info = np.random.default_rng(seed), mne.create_info(["Cz", "Fz"], 100, "eeg")
    events = np.c_[np.arange(24), np.zeros(24, int), np.arange(24) // 12 + 1]
    people = []
    for _ in range(count):
        data = rng.normal(0, noise, (24, 2, len(TIMES))) + WAVE
        data[12:] += rng.normal(size, 0.2) * WAVE
        epochs = mne.EpochsArray(data, info, events, -0.1, baseline=(None, 0))
        people.append(skaep.average_epochs(epochs.crop(None, tmax), noise="white"))
    return people


@pytest.fixture(scope="module")
def groups():
    return group(6, 2, 0, noise=2e-6), group(9, 0, 1)


def test_the_difference_is_welchs(groups, tmp_path):
    first, second = (skaep.grand_average(x) for x in groups)
    one, other = (x.by_person("2") for x in (first, second))
    skaep.compare_groups(first, groups[1]).save(tmp_path / "a.npz")
    for found in (
        skaep.compare_groups(*groups),
        skaep.read_responses(tmp_path / "a.npz"),
    ):
        assert_allclose(found["2"].data, first["2"].data - second["2"].data, atol=1e-18)
        assert_allclose(found.by_person("2"), np.r_[one, other])
        welch = stats.ttest_ind(one, other, equal_var=False)
        margin = welch.confidence_interval().high.T - found["2"].data
        assert_allclose(found.quality.margin()[:, 1], margin, rtol=1e-6)
        means = [x[:, 20:31].mean(axis=1) for x in (one, other)]
        p_values = found.mean_amplitude(0.1, 0.2)["p_value"][2:]
        assert_allclose(p_values, stats.ttest_ind(*means, equal_var=False).pvalue, 1e-6)
        same, differing = found.quality.p_value(0.05, 0.25).T
        assert (same > 0.01).all() and (differing < 0.001).all()
        interaction = found.contrast("2-1").apply_baseline()
        assert (interaction.mean_amplitude(0.1, 0.2)["p_value"] < 0.001).all()


def test_groups_with_other_windows_share_what_they_can(groups, tmp_path):
    with pytest.warns(skaep.RecordingWarning, match="covers only -0.1 to 0.3 s"):
        found = skaep.compare_groups(groups[0], group(4, 0, 2, tmax=0.3))
    assert found.by_person("1").shape == (10, 41, 2)
    found.report(tmp_path / "a.html")
    assert "<h2>Waves" not in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize("n_values", [1, 5, 40])
@pytest.mark.parametrize(
    ("sizes", "noise"), [((4, 4), (1, 1)), ((6, 20), (3, 1)), ((12, 12), (1, 3))]
)
def test_groups_that_differ_only_in_noise_do_not_differ(sizes, noise, n_values):
    rng, shape = np.random.default_rng(0), (sum(sizes), 3000)
    scales = np.repeat(noise, sizes)[:, None] * rng.lognormal(0, 0.3, shape)
    values = rng.normal(size=(*shape, n_values)) * np.geomspace(1, 0.1, n_values)
    p_values = difference_p_value(5 + scales[..., None] * values, sizes)
    assert 0.025 < np.mean(p_values < 0.05) < 0.07


def test_what_is_not_two_groups_is_refused(groups):
    first, second = groups
    for given, message in [
        ((first, first[:3] + second), "in both groups"),
        ((first[:2], second), "first group has 2 people"),
        ((first, second[0]), "second group holds no separate people"),
        ((first, [x.contrast("2-1") for x in second]), "the same names"),
    ]:
        with pytest.raises(ValueError, match=message):
            skaep.compare_groups(*given)

import mne
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skaep import GSADenoiser, SDEMDenoiser, denoise_epochs, simulate


def make_epochs(seed=0, **options):
    made = simulate.recording(
        60,
        200,
        (0.7, 0.9),
        level=[60, 80],
        n_channels=3,
        noise="white",
        noise_std=1e-6,
        random_state=seed,
    )
    options = {"tmin": -0.2, "tmax": 0.4, "baseline": None, **options}
    return mne.Epochs(made.to_raw(), made.events, made.event_id, **options)


@pytest.mark.parametrize("baseline", [None, (None, 0)])
def test_result_is_the_estimators_and_can_be_saved(baseline, tmp_path):
    epochs = make_epochs(baseline=baseline)
    epochs.info["bads"] = ["EEG 002"]
    denoised = denoise_epochs(epochs)
    assert not epochs.preload
    expected = GSADenoiser(-0.2, 200).fit_transform(epochs.get_data([0, 2]))
    denoised.save(tmp_path / "denoised-epo.fif", fmt="double")
    for result in denoised, mne.read_epochs(tmp_path / "denoised-epo.fif"):
        assert result.ch_names == ["EEG 001", "EEG 003"]
        assert result.tmin == 0
        assert_array_equal(result.events, epochs.events)
        assert_allclose(result.get_data(), expected, atol=1e-15)


def test_training_channels_are_matched_by_name():
    epochs, train = make_epochs(preload=True), make_epochs(1, preload=True)
    expected = SDEMDenoiser(-0.2, 200, rank=2).fit(train.get_data("eeg"))
    train.reorder_channels(train.ch_names[::-1])
    denoiser = SDEMDenoiser(-1, 1, rank=2)
    denoised = denoise_epochs(epochs, denoiser, train=train)
    assert_allclose(denoised.get_data(), expected.transform(epochs.get_data("eeg")))
    assert denoiser.tmin == -1


def test_unsuitable_input_is_explained():
    epochs = make_epochs(preload=True)
    with pytest.raises(ValueError, match="EEG 003"):
        denoise_epochs(epochs, train=epochs.copy().drop_channels("EEG 003"))
    with pytest.raises(ValueError, match="Cut both alike"):
        denoise_epochs(epochs, train=make_epochs(tmin=-0.1, tmax=0.5))
    with pytest.raises(TypeError, match="instance such as"):
        denoise_epochs(epochs, "gsa")
    with pytest.raises(TypeError, match="fit_transform"):
        denoise_epochs(epochs.get_data())

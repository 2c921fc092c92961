"""Blocks read from disk equal the file loaded whole, in each format."""

import edfio
import mne
import numpy as np
import pytest
from planted import CHANNELS, SFREQ, annotate, make_raw, random_events

from skaep import make_design
from skaep.adapters.eeg import filtering, rejection, samples

EVENTS = random_events()


def write_mixed_rates(raw, path):
    kinds = {".edf": (edfio.Edf, edfio.EdfSignal), ".bdf": (edfio.Bdf, edfio.BdfSignal)}
    file, signal = kinds[path.suffix]
    signals = [
        signal(1e6 * data[::step], SFREQ / step, label=name, physical_dimension="uV")
        for name, data, step in zip(CHANNELS, raw.get_data(), [2, 1, 4], strict=True)
    ]
    file(signals).write(path)


@pytest.fixture(
    params=["a_raw.fif", "a.edf", "a.bdf", "a.vhdr", "a.set", "mixed.edf", "mixed.bdf"]
)
def path(request, tmp_path):
    raw, path = make_raw(EVENTS, stim=False), tmp_path / request.param
    if path.stem == "mixed":
        write_mixed_rates(raw, path)
    elif path.suffix == ".fif":
        raw.save(path)
    else:
        raw.export(path, verbose="error")
    return path


@pytest.mark.parametrize("keywords", [{}, {"l_freq": 2, "reference": "Pz"}])
def test_blocks_equal_the_preloaded_file(path, monkeypatch, keywords):
    def prepared(preload):
        raw = annotate(mne.io.read_raw(path, preload=preload), 1500, "bad", 33)
        parts = [raw.copy().crop(1.234, 17), raw.copy().crop(0, 3.33)]
        raw = mne.concatenate_raws(parts)
        return make_design(raw, EVENTS[30:-60], picks=["Fz", "Cz"], **keywords).y

    whole = prepared(True)
    monkeypatch.setattr("skaep.adapters.eeg.samples.BLOCK_VALUES", 1001)
    monkeypatch.setattr(rejection, "BLOCK_VALUES", 1001)
    np.testing.assert_allclose(prepared(False), whole, rtol=0, atol=1e-17)


def test_slower_channels_too_long_to_hold(tmp_path, monkeypatch):
    write_mixed_rates(make_raw(EVENTS, stim=False), tmp_path / "a.edf")
    monkeypatch.setattr(samples, "MAX_VALUES", 5000)
    with pytest.raises(ValueError, match=r"'Cz', 'Pz' at less.*exclude"):
        make_design(mne.io.read_raw(tmp_path / "a.edf"), EVENTS)


@pytest.mark.parametrize("n_times", [1, 2, 50, 166, 1000, 40_000])
def test_the_filter_equals_a_plain_convolution(monkeypatch, n_times):
    monkeypatch.setattr(filtering, "_BATCH_VALUES", 2**12)
    data = np.random.default_rng(0).normal(5, 1, (5, n_times))
    band_pass = filtering.design_filter(200, 2, 30)
    reach, out = len(band_pass.taps) // 2, np.empty_like(data)
    band_pass.apply(lambda a, b: data[:, a:b], 0, (0, n_times), out)
    for row, filtered in zip(data, out, strict=True):
        padded = np.pad(row, reach, "reflect", reflect_type="odd")
        expected = np.convolve(padded, band_pass.taps, "valid")
        np.testing.assert_allclose(filtered, expected, atol=1e-11)

"""The blocks in which a source is read, and the threads that filter them."""

import mne
import numpy as np
import pytest
from planted import assert_recovered, deconvolve, make_raw, random_events

from skaep import make_design
from skaep.adapters import source
from skaep.adapters.eeg import filtering
from skaep.core import threads


@pytest.mark.parametrize(("l_freq", "longest"), [(None, 500), (4, 2 * 331)])
def test_reads_are_short_unless_the_filter_is_long(monkeypatch, l_freq, longest):
    raw = make_raw(random_events())
    whole = deconvolve(raw, l_freq=l_freq)
    read, lengths = source.Source.read, []

    def noted(self, start, stop):
        lengths.append(stop - start)
        return read(self, start, stop)

    monkeypatch.setattr(source.Source, "read", noted)
    monkeypatch.setattr(source, "_LONGEST_READ", 500)
    monkeypatch.setattr(source, "_FILTERS_PER_READ", 2)
    responses = deconvolve(raw, l_freq=l_freq)
    assert max(lengths) == longest
    assert_recovered(responses, {name: whole[name].data for name in whole})


@pytest.mark.parametrize("n_threads", [1, 3])
def test_batches_and_threads_filter_as_mne_does(monkeypatch, n_threads):
    monkeypatch.setattr(filtering, "_BATCH_VALUES", 1)
    monkeypatch.setattr(threads, "n_threads", lambda: n_threads)
    raw = make_raw(random_events(12_000), 12_000, offset=1e-4)
    expected = mne.filter.filter_data(raw.get_data("eeg"), 200, 4, 40)
    y = make_design(raw, l_freq=4, h_freq=40).y
    np.testing.assert_allclose(y.T, expected, rtol=0, atol=1e-17)

"""Finding flat stretches, telling them from a simulation's, and choosing among them."""

from itertools import groupby

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skaep.core.data import flat
from skaep.core.data.flat import (
    FlatSearch,
    choose_dropped,
    find_flat,
    is_noiseless,
)
from skaep.core.data.steps import Steps, spans_of

N_TIMES = 400
SPANS = st.lists(st.tuples(st.integers(0, N_TIMES), st.integers(0, 90)), max_size=4)


def found(y, sfreq, weights=None):
    weights = weights or Steps.constant(1.0, len(y))
    return find_flat(lambda start, stop: y[start:stop], weights, y.shape[1], sfreq)


def slowly(channel, kept, shortest):
    """Return 0 where a kept value repeats for long enough, and 1 elsewhere."""
    out = []
    for (_, is_kept), group in groupby(zip(channel, kept, strict=True)):
        length = len(list(group))
        out += [int(not is_kept or length < shortest)] * length
    return out


@settings(max_examples=200)
@given(
    flats=st.tuples(SPANS, SPANS),
    dropped=SPANS,
    block=st.integers(1, 150),
    overlap=st.integers(0, 40),
    shortest=st.sampled_from([25, 26, 41]),
)
def test_the_search_equals_a_loop(
    monkeypatch, flats, dropped, block, overlap, shortest
):
    y = np.random.default_rng(0).integers(0, 3, (N_TIMES, 2)).astype(float)
    for channel, spans in enumerate(flats):
        for start, length in spans:
            y[start : start + length, channel] = start % 2
    weights = Steps.excluding([(a, a + n) for a, n in dropped], N_TIMES)
    kept = weights.to_array()
    expected = {c: slowly(y[:, c], kept, shortest) for c in range(2)}
    trivial = [1] * N_TIMES, slowly(0 * kept, kept, shortest)
    expected = {c: own for c, own in expected.items() if own not in trivial}
    monkeypatch.setattr(flat, "_READ_VALUES", 2 * block)
    search = FlatSearch(weights, 10 * shortest)
    for start in range(0, N_TIMES, block):
        first = max(start - overlap, 0)
        search.add(first, y[first : start + block + overlap].T)

    for result in (found(y, 10 * shortest, weights), search.found()):
        assert {c: own.to_array().tolist() for c, own in result.items()} == expected


@pytest.mark.parametrize(("sfreq", "shortest"), [(100, 25), (8000, 800)])
def test_the_shortest_stretch(sfreq, shortest):
    y = np.random.default_rng(0).normal(size=(2000, 3))
    y[7 : 7 + shortest, 0] = y[7 : 6 + shortest, 1] = y[:, 2] = 0
    result = found(y, sfreq)
    assert list(result) == [0]
    assert spans_of(result[0]).tolist() == [[7, 7 + shortest]]


def noiseless(spans, *columns, joins=()):
    """Judge stretches in 100 s at 1 kHz."""
    runs = Steps(np.array([0, *joins]), np.arange(len(joins) + 1), 100_000)
    return is_noiseless(Steps.excluding(spans, 100_000), columns, runs, 1000)


DENSE = 1000 + np.cumsum(np.random.default_rng(0).integers(30, 60, 2150))
SPARSE = np.cumsum(np.random.default_rng(0).integers(900, 1100, 95))
PAUSED = np.r_[1000:40_000:50, 50_000:99_000:50]


@pytest.mark.parametrize(
    ("spans", "sounds", "expected"),
    [
        ([(0, 1000), (DENSE[-1] + 400, 100_000)], DENSE, True),
        ([(0, 1000), (5000, 5200), (DENSE[-1] + 400, 100_000)], DENSE, False),
        ([(0, 1500)], PAUSED, True),  # the latest onset
        ([(0, 1501)], PAUSED, False),
        ([(44_950, 50_000)], PAUSED, True),  # the latest end
        ([(44_951, 50_000)], PAUSED, False),
        ([(SPARSE[9] + 400, SPARSE[9] + 700)], SPARSE, False),  # other pauses have EEG
        ([(30_000, 60_000)], SPARSE, False),
        ([(30_000, 60_000)], [], False),
    ],
)
def test_stretches_that_pauses_explain(spans, sounds, expected):
    assert noiseless(spans, sounds) is expected


@pytest.mark.parametrize(("n_as_long", "expected"), [(2, True), (3, False)])
def test_half_of_the_pauses_must_be_flat(n_as_long, expected):
    sounds = np.r_[1000 * np.arange(1, n_as_long + 2), 4100:99_000:50]
    sounds = np.union1d(sounds, np.arange(1000 * (n_as_long + 1), 4100, 50))
    assert noiseless([(1400, 2000)], sounds) is expected


@pytest.mark.parametrize(("n_stretches", "expected"), [(3, True), (2, False)])
def test_pauses_of_the_only_feature_with_a_response(n_stretches, expected):
    spans = [(0, 1000), (40_400, 50_000), (99_400, 100_000)][:n_stretches]
    assert noiseless(spans, PAUSED, DENSE) is expected


def test_no_response_crosses_a_join():
    assert noiseless([(SPARSE[9] + 1, SPARSE[10])], SPARSE, joins=[SPARSE[9] + 1])


@pytest.mark.parametrize(
    ("n_alike", "n_others", "expected"),
    [(3, 0, True), (2, 0, False), (4, 36, True), (4, 37, False)],
)
def test_responses_that_repeat_among_sounds_that_have_none(n_alike, n_others, expected):
    starts = SPARSE[::2][: n_alike + n_others] + 10
    lengths = np.r_[[300] * n_alike, 301 : 301 + n_others]
    spans = np.c_[np.r_[0, starts + lengths], np.r_[starts, 100_000]]
    assert noiseless(spans, SPARSE) is expected


def chosen(spans, n_channels):
    flats = {c: Steps.excluding(own, 1000) for c, own in enumerate(spans)}
    shares = np.full(n_channels, 1 / n_channels)
    kept, too_costly = choose_dropped(flats, shares, Steps.constant(1.0, 1000))
    return spans_of(kept).tolist(), too_costly


def test_what_a_minority_may_cost():
    assert chosen([(0, 100)], 3) == ([[0, 100]], [])
    assert chosen([(0, 101)], 3) == ([], [0])
    assert chosen([(0, 500)], 2) == ([[0, 500]], [])
    assert chosen([(0, 500)] * 2, 5) == ([[0, 500]], [])


def test_time_that_all_lose_is_no_cost_of_one():
    assert chosen([(0, 400), (0, 300), (0, 300)], 3) == ([[0, 400]], [])
    assert chosen([(0, 401), (0, 300), (0, 300)], 3) == ([[0, 300]], [0])

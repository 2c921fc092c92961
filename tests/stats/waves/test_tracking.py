import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import TIMES, latencies, mouse, series

from skaep.stats import track_waves
from skaep.stats.waves.delay import first_wave, with_first_wave_at
from skaep.stats.waves.picking import Waveform
from skaep.stats.waves.presets import level_pattern

MOUSE = level_pattern("mouse")


@pytest.mark.parametrize("slope", [8e-6, 45e-6, 60e-6])
def test_waves_keep_their_names_when_they_move_by_a_whole_period(slope):
    levels = [80, 60, 40]
    responses = list(series(10, levels=levels, slope=slope).values())
    table = track_waves(responses, TIMES, levels, waves="mouse", std=4e-8)
    expected = np.ravel([latencies(level, slope=slope) for level in levels])
    assert_allclose(table["latency"], expected, atol=1.5e-4)
    assert table["ambiguous"].any() == (slope > 50e-6)


def test_max_shift_of_zero_allows_no_leap():
    responses = [mouse(80), mouse(80, delay=0.00045)]
    table = track_waves(responses, TIMES, [80, 60], waves="mouse", max_shift=0)
    assert not table.query("level == 60")["present"][:4].any()


@pytest.mark.parametrize(("std", "is_found"), [(8e-8, True), (2e-7, False)])
def test_a_wave_of_the_softer_levels_is_sought_at_the_loudest(std, is_found):
    responses = [mouse(80, sizes=[0.1, 1, 1, 1, 1]), mouse(70), mouse(60)]
    waves = {"I": (0.001, 0.0019), "II": (0.0019, 0.0028)}
    alone = track_waves(responses[:1], TIMES, [80], waves=waves, std=std)
    assert not alone["present"][0]
    table = track_waves(
        responses, TIMES, [80, 70, 60], waves=waves, std=[std, 2e-8, 2e-8]
    )
    expected = latencies(80)[0] if is_found else np.nan
    assert_allclose(table["latency"][0], expected, atol=5e-5)


def test_wave_one_is_right_or_flagged_when_the_loudest_level_lacks_it():
    responses = [mouse(80, sizes=[0, 1, 1, 1, 1]), mouse(70), mouse(60)]
    table = track_waves(responses, TIMES, [80, 70, 60], waves="mouse", std=4e-8)
    for row in table.query("wave == 'I' and present").itertuples():
        assert row.ambiguous or abs(row.latency - latencies(row.level)[0]) < 5e-5
    assert table.query("wave == 'I'")["present"].any()


def waveform(values):
    return Waveform(values, TIMES, np.full(len(TIMES), 2e-8))


def test_the_first_wave_is_no_small_bump_and_no_lone_peak():
    bump = 2e-7 * np.exp(-(((TIMES - 0.0012) / 2e-4) ** 2))
    found = first_wave(waveform(bump + mouse(80, delay=0.001)), MOUSE)
    assert found == pytest.approx(0.0024, abs=5e-5)
    assert np.isnan(first_wave(waveform(mouse(80, sizes=[0, 0, 1, 0, 0])), MOUSE))


def test_only_a_late_wave_one_moves_the_pattern():
    assert with_first_wave_at(MOUSE, 0.00155) is MOUSE
    assert with_first_wave_at(MOUSE, 0.00165).waves[0].latency.high > 0.002

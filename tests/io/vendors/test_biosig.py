import struct
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose
from studies import DAY, MARCH_13, TIMES, arf_bytes, series

from skaep import RecordingWarning
from skaep.io import read_averages, read_tdt

TONE = [((8000, level), volts) for level, volts in series().items()]
ARF = arf_bytes([("m1", MARCH_13, TONE), ("mü 2", MARCH_13 + DAY, TONE[:2])])
TEXT = """ABR Group Header  ==================================
    Group Number: 0
         Records: 2
  SigGen File #1: Pips
      Subject ID: m7
    Reference #1: Left ear
----------------------------------------------------
""" + "".join(
    f"""
   Record Number: {i}
   Aqu. Duration: 0.16384 ms
     Onset Delay: 1.024 ms
      No. Points: 4
    No. Averages: 556
      Start Time: Fri Apr 16 14:16
       Variables:
                  Freq = 8000 Hz
                  Level = {level} dB
                  Atten-A = {90 - level} dB
9.5e-010
-9.1e-008
0
2e-006
"""
    for i, level in enumerate([90, 80])
)


@pytest.fixture
def save(tmp_path):
    def write(content, name="m.ARF"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


def test_an_arf_file_gives_each_records_stimulus_subject_and_date(save):
    averages = read_averages(save(ARF))
    assert [one.subject for one in averages] == ["m1"] * 5 + ["mü 2"] * 2
    assert averages[-1].date == datetime(2023, 3, 14, 10)
    for one, ((frequency, level), volts) in zip(averages, TONE, strict=False):
        assert (one.frequency, one.level, one.nave) == (frequency, level, 512)
        assert_allclose(one.data[0], volts, 1e-6)
        assert_allclose(one.times, TIMES)
    assert len(read_tdt(save(ARF), subject="mü 2")) == 2
    with pytest.warns(RecordingWarning, match="mixes the subjects"):
        read_tdt(save(ARF))


def test_a_real_arf_file_agrees_with_its_own_list_of_records(data_dir):
    path = data_dir / "tdt_arf" / "example.arf"
    averages, content = read_averages(path), path.read_bytes()
    assert len(averages) == 261
    for one, place in zip(
        averages, struct.unpack_from("<261i", content, 806), strict=True
    ):
        fields = struct.unpack_from("<hhqhhBcHfffffhhhqq10f", content, place)
        assert (one.frequency, one.level) == pytest.approx(fields[18:20])
        assert one.data[0].tolist() == [
            *struct.unpack_from("<244f", content, place + 462)
        ]
    ears = {(one.subject, one.ear) for one in averages}
    assert ears == {(f"Mouse {n}", ear) for n in "12" for ear in ("left", "right")}


def test_an_arf_file_that_is_cut_anywhere_is_refused(save):
    for end in [0, 5, *range(800, len(ARF), 97), len(ARF) - 1]:
        with pytest.raises(ValueError, match=r"m\.ARF cannot be read as .* cut short"):
            read_averages(save(ARF[:end]))


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_arf_file_is_refused_or_keeps_its_records(save, seed):
    rng, n_refused = np.random.default_rng(seed), 0
    # Counts and places, the groups' headers and the records' hold all the structure.
    starts = [2, 8811, 8811 + 320, 8811 + 626 + 16, 8811 + 626 + 40, 8811 + 626 + 462]
    for _ in range(100):
        damaged = bytearray(ARF)
        at = rng.choice([*starts, rng.integers(len(ARF) - 30)]) + rng.integers(16)
        width = rng.choice([1, 2, 8])
        damaged[at : at + width] = rng.choice(
            [rng.bytes(8), b"\xff" * 8, bytes(8)]
        ).ljust(8, b"\0")[:width]
        try:
            averages = read_averages(save(damaged))
        except (ValueError, RecordingWarning) as error:
            assert "m.ARF" in str(error)
            n_refused += 1
        else:
            assert len(averages) == 7
            for one in averages:
                assert one.info["sfreq"] == pytest.approx(12_500, rel=0.02)
                assert one.data.shape == (1, 120) and np.abs(one.data).max() <= 1
    assert n_refused > 10


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "cp1252"),
        (TEXT.replace("\n", "\r\n\r\n").upper().replace("M7", "m7"), "utf-16"),
        (TEXT.replace("0.1", "0,1").replace("1.0", "1,0").replace("9.", "9,"), "utf-8"),
    ],
    ids=["plain", "capitals", "decimal commas"],
)
def test_a_text_export(save, text, encoding):
    loud, soft = read_averages(save(text.encode(encoding), "m.txt"))
    assert (loud.level, soft.level, soft.frequency, soft.nave) == (90, 80, 8000, 556)
    assert (soft.subject, soft.ear, f"{soft.date:%m-%d}") == ("m7", "left", "04-16")
    assert_allclose(soft.times, 40.96e-6 * np.arange(25, 29))
    assert_allclose(soft.data[0], [9.5e-10, -9.1e-8, 0, 2e-6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[:-7], "line 24, starts a BioSig record of 4 points, but 3 numbers"),
        (TEXT.replace("Records: 2", "Records: 3"), "ends after 2 of a group's 3"),
        (TEXT.replace("Level", "Gate"), "no one column of levels"),
        (TEXT[:53] + "\nRecord Number: 0", "lacks the header field"),
    ],
    ids=["samples", "records", "levels", "fields"],
)
def test_a_damaged_text_export_is_refused(save, text, message):
    with pytest.raises(ValueError, match=message):
        read_averages(save(text.encode(), "m.txt"))


def test_the_siggen_file_names_a_sound_without_a_frequency(save):
    text = TEXT.replace("Freq = 8000 Hz", "").replace("Pips", "C:\\click\\NoiseBurst")
    assert read_averages(save(text.encode(), "m.txt"))[0].sound == "noise"


@pytest.mark.parametrize("name", ["Masker", "Atten-A"])
def test_a_series_at_one_level_says_what_it_varies(save, name):
    records = [((8000, 70, level), volts) for (_, level), volts in TONE]
    path = save(arf_bytes([("m1", 0, records)], ("Freq", "Level", name)))
    assert {one.varied for one in read_averages(path)} == {repr(name)}

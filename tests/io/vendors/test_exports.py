import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skaep.io import read_epl, read_ihs, read_recording

COLUMNS = "Average:,Average(uV):,Buffer1:,Buffer1(uV):,Buffer2:,Buffer2(uV):,"
IHS = f"""Ear:,R,,,,,,L,,,,,,
Stim. Freq.,0,,,,,,2000,,,,,,
Intensity:,55,,,,,,-5,,,,,,
Sweeps:,500,,,,,,2000,,,,,,
Smp. Period:,25.00,,,,,,50.00,,,,,,
Zero Position:,3,,,,,,2,,,,,,
Data Pnt:,{COLUMNS}{COLUMNS}
 1, 9, 0.20, 9, 0.10, 9, 0.30, 9, -1.5, 9, -1.0, 9, -2.0,
 2, 9, 0.50, 9, 0.40, 9, 0.60, 9, -2.5, 9, -2.0, 9, -3.0,
 3, 9, 0.80, 9, 0.70, 9, 0.90, 9, -3.5, 9, -3.0, 9, -4.0,
"""
EPL = (
    ":RUN-1\tLEVEL SWEEP\t1/2/2020\t9:15 AM\r"
    ":SW EAR: L\tSW FREQ: 8.00\t# AVERAGES: 256\tSAMPLE (µsec): 20\t\r"
    ":NOTES-DATA look fine\r:LEVELS:-5;72.5;\r:DATA\r"
) + " 0.25\t -1.5\r\n" * 850


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="latin-1"):
        (tmp_path / "export").write_bytes(text.encode(encoding))
        return tmp_path / "export"

    return write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (IHS, "latin-1"),
        (IHS.replace("\n", "\r\n\r\n").upper(), "utf-16"),
        ("Export\n" + IHS.replace(",", ";").replace(".", ","), "utf-8-sig"),
        (IHS.replace(",", "\t").replace("uV", "µV"), "cp1252"),
    ],
)
def test_each_ihs_waveform_has_its_own_header(save, text, encoding):
    first, second = read_ihs(save(text, encoding))
    assert (first.level, first.nave, first.info["sfreq"]) == (55, 500, 40_000)
    assert (second.level, second.nave, second.info["sfreq"]) == (-5, 2000, 20_000)
    assert next(iter(second.header.values())) == "L"
    assert (first.ear, first.frequency) == ("right", None)
    assert (second.ear, second.frequency) == ("left", 2000)
    assert_allclose(first.times, [-50e-6, -25e-6, 0])
    assert_allclose(second.times, [-50e-6, 0, 50e-6])
    assert_allclose(first.data, [[0.2e-6, 0.5e-6, 0.8e-6]])
    assert_allclose(second.replicates[1].data, [[-2e-6, -3e-6, -4e-6]])


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-16"])
def test_epl_levels(save, encoding):
    soft, loud = read_epl(save(EPL, encoding))
    assert (soft.level, loud.level, loud.nave) == (-5, 72.5, 256)
    assert loud.header["SW FREQ"] == "8.00"
    assert (loud.frequency, loud.ear) == (8000, "left")
    assert_allclose(loud.times, np.arange(425) * 20e-6)
    assert_allclose(loud.data, -1.5e-6)
    assert len(read_epl(save(EPL), tmax=None)[0].times) == 850


@pytest.mark.parametrize(
    ("n_response", "options", "n_lags"),
    [
        (500, {}, 500),
        (300, {}, 300),
        (500, {"tmax": 0.0085}, 425),
        (300, {"tmax": 0.0085}, 300),
        (425, {"tmax": 0.012}, 425),
    ],
)
def test_epl_response_never_runs_into_the_second_record(
    save, n_response, options, n_lags
):
    rows = "1\t1\n" * n_response + "9\t9\n" * n_response
    average = read_epl(save(EPL[: EPL.index(" 0.25")] + rows), **options)[0]
    assert_allclose(average.data[0], np.full(n_lags, 1e-6))


def test_epl_controls_and_each_levels_sweeps(save):
    text = EPL.replace(":LEVELS:-5", ":Avgs: 512;32\r:LEVELS:-Inf")
    averages = read_epl(save(text.replace("8.00", "Clicks")))
    assert [(a.level, a.nave) for a in averages] == [(-np.inf, 512), (72.5, 32)]
    assert averages[0].frequency is None


@pytest.mark.parametrize("change", [(" ", "\xa0"), ("µ", "?"), ("µ", "u"), ("µ", "Âµ")])
def test_epl_header_survives_copying(save, change):
    header, _, body = EPL.partition(":DATA")
    average = read_epl(save(f"{header.replace(*change)}:DATA{body}", "utf-8"))[0]
    assert (average.frequency, average.ear) == (8000, "left")
    assert average.info["sfreq"] == 50_000


def test_averages_work_as_evoked(save, tmp_path):
    soft, loud = read_epl(save(EPL))
    assert pickle.loads(pickle.dumps(loud.copy().crop(0, 0.004))).level == 72.5
    assert_allclose(mne.combine_evoked([soft, loud], "nave").data, -0.625e-6)
    loud.save(tmp_path / "a-ave.fif")
    assert mne.read_evokeds(tmp_path / "a-ave.fif")[0].comment == "72.5 dB"


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_ihs, EPL, "not an IHS"),
        (read_ihs, IHS[:-30], "line 10"),
        (read_ihs, IHS.replace(" 2, 9,", " 4, 9,"), "does not follow"),
        (read_ihs, IHS.replace("Zero", "Hero"), "lacks .*'Zero Position'"),
        (read_ihs, IHS.replace("50.00", "0"), "must be a positive number"),
        (read_epl, IHS, "not an EPL"),
        (read_epl, EPL[:-7], "line 855"),
        (read_epl, EPL.replace("-5;", ""), "2 fields where 1"),
        (read_epl, EPL.replace("-5;", "low;"), "'LEVELS' is 'low'"),
        (read_epl, EPL.replace(":LEVELS", ":Avgs: 9\r:LEVELS"), "1 sweep counts"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else None,
)
def test_damaged_export_is_refused(save, reader, text, message):
    with pytest.raises(ValueError, match=f"export.*{message}"):
        reader(save(text))


def test_published_ihs_file_that_mixes_rates(data_dir):
    averages = read_ihs(data_dir / "human_abr" / "P6" / "TEMP-06-55db.TXT")
    assert [a.info["sfreq"] for a in averages] == [40_000] * 4 + [20_000] * 6
    assert [a.nave for a in averages] == [500] * 3 + [1000] * 4 + [2000] * 3
    for average in averages:
        halves = mne.combine_evoked(average.replicates, "equal")
        assert_allclose(halves.data, average.data, atol=1e-10)


@pytest.mark.parametrize("name", ["ABR-52-3", "CAP-139-5"])
def test_published_epl_files_break_after_the_response(data_dir, name):
    averages = read_epl(data_dir / "epl_abr" / name, tmax=None)
    steps = np.median([np.abs(np.diff(a.data[0])) for a in averages], axis=0)
    n_lags = len(read_epl(data_dir / "epl_abr" / name)[0].times)
    assert steps[n_lags - 1] > 5 * np.median(steps)


@pytest.mark.parametrize(("n_zeros", "first_lag"), [(2, -19), (15, -4), (25, 0)])
def test_ihs_padding_before_time_zero_is_left_out(save, n_zeros, first_lag):
    header = IHS[: IHS.index(" 1, 9")].replace(":,3,", ":,20,")
    rows = [f"{i + 1}," + f"{int(i >= n_zeros)}," * 12 for i in range(30)]
    average = read_ihs(save(header + "\n".join(rows)))[0]
    lags = np.arange(first_lag, 11)
    for evoked in (average, *average.replicates):
        assert_allclose(evoked.times, lags / 40_000)
        assert_allclose(evoked.data[0], 1e-6 * (lags + 19 >= n_zeros))


def test_an_ihs_export_is_no_recording(tmp_path):
    (tmp_path / "a.TXT").write_text(IHS)
    with pytest.raises(ValueError, match="read_ihs"):
        read_recording(tmp_path / "a.TXT")


CFTS_3 = """[FAST ABR]
Date=1/29/2025 1:41:48 PM
Frequency (kHz)=8
Levels=20;25;
Avgs=50;60;
[Params]
Stimulus.Destination=Right ear
Stimulus.Rep rate (/sec)=77
Response.Fs (Hz)=25000
[DATA]
Time (ms)\tNeural_20\tNeural_25\tCM_20\tCM_25  0.000000\t -0.5\t  1.5\t 9\t 9
  0.040000\t  0.25\t  2.5\t 9\t 9
  0.080000\t  0.75\t -3.5\t 9\t 9
"""


@pytest.mark.parametrize("text", [CFTS_3, CFTS_3.replace("CM_25 ", "CM_25\n")])
def test_cfts_3_keeps_its_first_row_and_leaves_out_the_microphonic(tmp_path, text):
    (path := tmp_path / "m7-ABR-15-8000.tsv").write_text(text)
    soft, loud = read_epl(path)
    assert (soft.level, loud.level, loud.nave, loud.rate) == (20, 25, 60, 77)
    assert (loud.subject, loud.ear, loud.frequency) == ("m7", "right", 8000)
    assert str(loud.date) == "2025-01-29 13:41:48"
    np.testing.assert_allclose(loud.data[0], [1.5e-6, 2.5e-6, -3.5e-6])
    np.testing.assert_allclose(loud.times, [0, 4e-5, 8e-5])


@pytest.mark.parametrize(
    ("played", "sound"),
    [("Clicks", None), ("noise", "noise"), ("C:\\a\\Up.wav", "Up.wav"), ("FM", "fm")],
)
def test_epl_sounds_keep_their_names(save, played, sound):
    average = read_epl(save(EPL.replace("8.00", played)))[0]
    assert (average.frequency, average.sound) == (None, sound)

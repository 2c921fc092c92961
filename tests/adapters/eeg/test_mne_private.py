"""What skaep assumes of MNE's private attributes.

If one of these fails after an upgrade of MNE, mend skaep/adapters/eeg/mne_private.py.
"""

import ast
import struct
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import skaep
from skaep.adapters.eeg import mne_private

ATTRIBUTES = {"_data", "_first_samps", "_last_samps", "_raw_extras", "_read_picks"}
ATTRIBUTES |= {"_cals"}
HEADER_KEYS = {"max_samp", "n_bytes", "n_samps", "nsamples", "sel"}
RATES = {"Fp1": 200, "Cz": 50, "Fz": 200, "Pz": 100}  # hertz, in records of a second


@pytest.fixture
def path(tmp_path):
    rng = np.random.default_rng(0)
    signals = [
        edfio.EdfSignal(rng.normal(size=10 * rate), rate, label=name)
        for name, rate in RATES.items()
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    return tmp_path / "a.edf"


@pytest.fixture
def joined(path):
    """Samples 200 to 600 of the file, and then 1000 to 1200, of two channels."""
    raw = mne.io.read_raw(path, exclude=["Fp1"]).pick(["Pz", "Fz"])
    return mne.concatenate_raws([raw.copy().crop(1, 3), raw.crop(5, 6)])


def test_first_samps_and_last_samps_bound_each_part_within_its_file(path, joined):
    assert list(joined._first_samps) == [200, 1000]
    assert list(joined._last_samps) == [600, 1200]
    assert mne_private.file_parts(joined) == [
        (path, 0, 200, 401, None),
        (path, 401, 1000, 201, None),
    ]


def test_setting_first_samps_and_last_samps_undoes_a_crop(path, joined):
    whole = mne.io.read_raw(path).get_data("Fz")
    assert_array_equal(mne_private.uncropped(joined).get_data("Fz"), np.tile(whole, 2))
    assert joined.n_times == 602


def test_cals_scale_what_is_read_and_saved(tmp_path):
    data = np.random.default_rng(0).normal(size=(2, 100))
    mne.io.RawArray(data, mne.create_info(2, 100, "eeg")).save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    mne_private.rescale(raw, [1], 1e-6)
    raw.save(tmp_path / "b_raw.fif")
    for each in (raw, mne.io.read_raw(tmp_path / "b_raw.fif")):
        np.testing.assert_allclose(each.get_data(), data * [[1], [1e-6]], rtol=1e-6)


def test_data_holds_the_loaded_samples(path):
    raw = mne.io.read_raw(path, preload=True)
    samples = mne_private.loaded_samples(raw)
    raw[0, 5] = 7.0
    assert samples[0, 5] == 7.0, "Raw._data is no longer the array that MNE works on"
    assert_array_equal(samples, raw.get_data())


def test_a_shallow_copy_shares_data_and_leaves_a_memory_map_alone(path, tmp_path):
    raw = mne.io.read_raw(path, preload=str(tmp_path / "map"))
    copied = mne_private.shallow_copy(raw)
    assert np.shares_memory(copied._data, raw._data)
    copied.set_annotations(mne.Annotations(1, 0, "tone"))
    del copied
    assert (tmp_path / "map").exists()
    assert len(raw.annotations) == 0


def test_read_picks_gives_each_channels_place_among_those_opened(joined):
    assert [list(picks) for picks in joined._read_picks] == [[2, 1], [2, 1]]


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("n_samps", [200, 50, 200, 100]),  # in a record, for each channel of the file
        ("max_samp", 200),  # in a record, at the Raw's rate
        ("nsamples", 2000),  # in the whole file, at that rate
        ("sel", [1, 2, 3]),  # the channels that were opened
    ],
)
def test_raw_extras_has_each_edf_header(joined, key, expected):
    found = [np.asarray(header.get(key)).tolist() for header in joined._raw_extras]
    assert found == [expected] * 2, f"MNE's EDF reader has changed its {key!r}"


def test_the_headers_tell_the_slower_channels(joined):
    slower = mne_private.stored_at_lower_rate(joined, np.arange(2))
    assert slower.tolist() == [True, False]


@pytest.mark.parametrize("n_bytes", [2, 4])
def test_raw_extras_has_the_size_of_a_neuroscan_sample(tmp_path, n_bytes):
    header, samples = bytearray(900), bytes(400 * n_bytes)
    struct.pack_into("<H4xH", header, 370, 1, 200)
    struct.pack_into("<I", header, 864, 400)
    struct.pack_into("<I", header, 886, 900 + 75 + len(samples))
    header += struct.pack("<10s9xff32xf8xf", b"Cz", 1, 1, 204.8, 0.01)
    (tmp_path / "a.cnt").write_bytes(header + samples + struct.pack("<Bii", 1, 0, 0))
    raw = mne.io.read_raw_cnt(tmp_path / "a.cnt", verbose="error")
    (part,) = mne_private.file_parts(raw)
    assert part.sample_bytes == n_bytes, "MNE's CNT reader has changed its 'n_bytes'"


def private_uses(source, attributes):
    """Return the attributes, header keys and private imports of MNE in some code."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Attribute):
            if ast.unparse(node.value) != "self":
                found |= {node.attr} & attributes
            names = [ast.unparse(node)]
        elif isinstance(node, ast.Constant):  # a key, or the argument of getattr
            found |= {node.value} & (attributes | HEADER_KEYS)
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        found |= {n for n in names if n.startswith("mne.") and is_private(n)}
    return found


def is_private(name):
    return any(p.startswith("_") and not p.endswith("__") for p in name.split("."))


def test_no_other_module_touches_what_is_private_in_mne(path):
    raw = mne.io.read_raw(path, preload=True)
    epochs = mne.make_fixed_length_epochs(raw, preload=True)
    objects = raw, raw.info, raw.annotations, epochs, epochs.average()
    attributes = {name for each in objects for name in dir(each) if is_private(name)}
    uses = {
        file.name: found
        for file in Path(skaep.__file__).parent.rglob("*.py")
        if (found := private_uses(file.read_text("utf-8"), attributes))
    }
    assert uses == {"mne_private.py": ATTRIBUTES | HEADER_KEYS}


@pytest.mark.parametrize(
    "source",
    [
        "raw._data",
        "getattr(raw, '_data')",
        "header['n_samps']",
        "from mne._fiff.pick import pick_info",
        "from mne.utils import _check_option",
        "import mne._fiff",
        "mne.filter._overlap_add_filter(x)",
    ],
)
def test_the_search_finds_each_kind_of_use(source):
    assert private_uses(source, ATTRIBUTES)

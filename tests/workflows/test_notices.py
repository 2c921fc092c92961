import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import skaep
from skaep import RecordingWarning
from skaep.workflows.notices import about, collected_warnings, noted_warnings


def test_overlapping_threads_neither_mix_nor_lose_warnings():
    first, second = noted_warnings(), noted_warnings()
    with pytest.warns(RecordingWarning) as shown, ThreadPoolExecutor(1) as other:
        mine = first.__enter__()
        theirs = other.submit(second.__enter__).result()
        warnings.warn("mine", RecordingWarning, stacklevel=1)
        other.submit(warnings.warn, "theirs", RecordingWarning).result()
        first.__exit__(None, None, None)
        other.submit(second.__exit__, None, None, None).result()
        warnings.warn("later", RecordingWarning, stacklevel=1)
    assert ([*map(str, mine)], [*map(str, theirs)]) == (["mine"], ["theirs"])
    assert [str(warning.message) for warning in shown] == ["mine", "theirs", "later"]


def test_an_inner_block_hands_its_warnings_on_once():
    show = warnings.showwarning
    with collected_warnings() as outer, noted_warnings() as inner:
        for _ in range(2):
            warnings.warn("twice", RecordingWarning, stacklevel=1)
    assert outer == inner
    assert [(str(w), type(w)) for w in outer] == [("twice", RecordingWarning)]
    assert warnings.showwarning is show


@pytest.fixture(scope="module")
def warned():
    raw = skaep.simulate.recording(60, 2000, noise_std=5e-6, random_state=0).to_raw()
    with pytest.warns(skaep.MisfitWarning) as caught:
        responses = skaep.deconvolve(raw, tmax=0.08)
    return responses, caught[0].message


def test_a_result_keeps_each_field_of_its_warnings(warned, tmp_path):
    responses, warning = warned
    assert warning.remedy and warning.latency and warning.channels == ("EEG 001",)
    responses.save(tmp_path / "a.npz")
    for kept in (
        responses,
        responses.quality,
        pickle.loads(pickle.dumps(responses)),
        skaep.read_responses(tmp_path / "a.npz"),
        responses.contrast({"1": 2}),
    ):
        assert kept.warnings[0] == str(warning)
        assert vars(kept.warnings[0]) == vars(warning) | {"kind": "MisfitWarning"}


def test_a_grand_average_says_whose_warning_it_keeps(warned):
    responses, warning = warned
    group = skaep.grand_average({"a": responses, "b": responses})
    notice = group.warnings[len(responses.warnings)]
    assert (notice.origin, notice.remedy) == ("Person 'b'", warning.remedy)
    assert notice.startswith("Person 'b': The residual")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Flat.", "a.edf: Flat."),
        ("/x/a.edf is flat.",) * 2,
        ("ba.edf", "a.edf: ba.edf"),
    ],
)
def test_a_message_names_its_file_once(text, expected):
    with (
        pytest.warns(skaep.RecordingWarning) as caught,
        pytest.raises(ValueError) as error,
        about(Path("a.edf")),
    ):
        warnings.warn(skaep.RecordingWarning(text), stacklevel=1)
        raise ValueError(text)
    assert (str(error.value), str(caught[0].message)) == (expected, expected)
    assert caught[0].message.origin == "a.edf"

"""Files, runs, channels and filters."""

import copy

import edfio
import mne
import numpy as np
import pybv
import pytest
from planted import (
    CHANNELS,
    EVENT_ID,
    SFREQ,
    TMAX,
    TMIN,
    TRUTH,
    annotate,
    assert_recovered,
    deconvolve,
    make_raw,
    names_of,
    random_events,
)

import skaep
from skaep import RecordingWarning, make_design, to_evokeds

EVENTS = random_events()


def write_fif(raw, folder):
    raw.save(folder / "a_raw.fif")
    return folder / "a_raw.fif"


def write_bdf(raw, folder):
    *eeg, codes = raw.get_data()
    state = 2**20 + 2**16 * (np.arange(raw.n_times) < 333)
    full = (-(2**23), 2**23 - 1)
    signals = [
        edfio.BdfSignal(1e6 * data, SFREQ, label=name, physical_dimension="uV")
        for name, data in zip(CHANNELS, eeg, strict=True)
    ]
    status = edfio.BdfSignal(
        codes + state, SFREQ, label="Status", physical_range=full, digital_range=full
    )
    edfio.Bdf([*signals, status]).write(folder / "a.bdf")
    return folder / "a.bdf"


def write_edf(raw, folder):
    annotate(raw.pick("eeg"), EVENTS[:, 0], names_of(EVENTS)).export(folder / "a.edf")
    return folder / "a.edf"


def write_brainvision(raw, folder):
    pybv.write_brainvision(
        data=raw.get_data("eeg"),
        sfreq=SFREQ,
        ch_names=CHANNELS,
        fname_base="a",
        folder_out=folder,
        events=EVENTS[:, [0, 2]],
    )
    return folder / "a.vhdr"


@pytest.mark.parametrize("write", [write_fif, write_bdf, write_edf, write_brainvision])
def test_file_formats(tmp_path, write):
    raw = mne.io.read_raw(write(make_raw(EVENTS), tmp_path))
    assert_recovered(deconvolve(raw, reference=[]), atol=2e-10)
    assert not raw.preload


@pytest.mark.parametrize("meas_date", [None, 1e9])
@pytest.mark.parametrize("source", ["stim", "annotations", "array"])
def test_cropped_file(tmp_path, meas_date, source):
    events = EVENTS[np.abs(EVENTS[:, 0] - 500) > 60]
    raw = make_raw(events, first_samp=123, stim=source == "stim")
    raw.set_meas_date(meas_date).apply_function(
        lambda x: x + 1e-3 * (np.abs(np.arange(4000) - 2000) < 50), picks="eeg"
    )
    annotate(raw, 1951, "bad", 99)
    annotate(raw, events[:, 0], names_of(events))
    raw = mne.io.read_raw(write_fif(raw, tmp_path)).crop(tmin=501 / SFREQ)
    given = events + np.array([123, 0, 0]) if source == "array" else None

    responses = deconvolve(raw, given)

    assert_recovered(responses, atol=1e-12)
    n_cropped = np.sum(events[:, 0] < 500) if source == "array" else 0
    assert responses.summary["outside"].sum() == n_cropped


def three_runs(meas_date=None):
    return [
        make_raw(
            random_events(n, seed), n, offset=0.01 * seed, first_samp=77 * seed
        ).set_meas_date(meas_date and meas_date + 100 * seed)
        for seed, n in enumerate([2000, 1501, 900], start=1)
    ]


@pytest.mark.parametrize("reject_by_annotation", [True, False])
@pytest.mark.parametrize("n_joined", [1, 2, 3])
@pytest.mark.parametrize("meas_date", [None, 1e9])
def test_runs_and_joins(n_joined, reject_by_annotation, meas_date):
    runs = three_runs(meas_date)
    runs = [mne.concatenate_raws(runs[:n_joined]), *runs[n_joined:]]
    responses = deconvolve(runs, reject_by_annotation=reject_by_annotation)
    assert_recovered(responses)
    offsets = responses.model.run_intercepts_[:, 0]
    np.testing.assert_allclose(offsets, [0.01, 0.02, 0.03])
    design = make_design(runs)
    assert np.bincount(design.runs).tolist() == [2000, 1501, 900]
    assert design.sample_weight.all()


@pytest.mark.parametrize("description", ["boundary", "New Segment/", "EDGE boundary"])
def test_other_programs_joins(description):
    data = np.hstack([run.get_data() for run in three_runs()[:2]])
    raw = annotate(mne.io.RawArray(data, make_raw(EVENTS).info), 2000, description)
    assert_recovered(deconvolve(raw))


def test_runs_are_matched_by_channel_name():
    runs = three_runs()
    runs[1].reorder_channels(["STI", "Pz", "Cz", "Fz"])
    assert_recovered(deconvolve(runs))
    runs[2].drop_channels("Fz")
    for order in (runs, runs[::-1]):
        with pytest.raises(ValueError, match="do not both have 'Fz'"):
            deconvolve(order)
    picked = deconvolve(runs, picks=["Pz", "Cz"])
    assert_recovered(picked, {name: wave[[2, 0]] for name, wave in TRUTH.items()})


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda raw: make_design("a.fif"), TypeError, "read_recording"),
        (lambda raw: make_design([]), TypeError, "got list"),
        (lambda raw: make_design([raw, raw], EVENTS), ValueError, "2 recordings but 1"),
        (lambda raw: make_design(raw, picks="Oz"), ValueError, "'Oz'.*'Cz'"),
        (lambda raw: make_design(raw.pick("stim")), ValueError, "No channel is EEG"),
        (lambda raw: make_design(raw, h_freq=100), ValueError, "half the sampling"),
        (lambda raw: make_design(raw, l_freq=9, h_freq=2), ValueError, "must rise"),
        (
            lambda raw: make_design([raw, raw.copy().resample(400)]),
            ValueError,
            "different sampling rates",
        ),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call(make_raw(EVENTS))


def test_bad_channels_and_projectors_as_in_epochs():
    events = EVENTS[5:-5:15]  # far apart, so the plain average is right
    raw = make_raw(events).set_eeg_reference(projection=True)
    raw.apply_function(lambda x: 1e3 * x, picks="Fz").info["bads"] = ["Fz"]
    limit = {"eeg": 1e-4}
    epochs = mne.Epochs(raw, events, EVENT_ID, TMIN, TMAX, None, reject=limit)

    responses = deconvolve(raw, reject=limit)

    averages = {name: epochs[name].average() for name in EVENT_ID}
    assert_recovered(responses, {name: e.data for name, e in averages.items()})
    for name, average in averages.items():
        assert responses[name].nave == average.nave
        assert responses[name].info["bads"] == ["Fz"]
        assert responses[name].proj


@pytest.mark.parametrize("active", [False, True])
@pytest.mark.parametrize(
    ("picks", "bads"), [(["Cz", "Fz"], []), (["Cz", "Fz", "Pz"], ["Fz"])]
)
def test_projectors_act_on_the_picked_good_channels_as_in_epochs(active, picks, bads):
    raw = make_raw(EVENTS).set_eeg_reference(projection=True)
    if active:
        raw.apply_proj()
    raw.info["bads"] = bads
    if bads:
        design = skaep.make_design(raw)
    else:
        with pytest.warns(RecordingWarning, match="rebuilt"):
            design = skaep.make_design(raw, picks=picks)
    epochs = mne.Epochs(raw, [[100, 0, 1]], None, 0, 1, None, picks, verbose="error")
    expected = epochs.get_data(verbose="error")[0]
    np.testing.assert_allclose(design.y[100:301].T, expected, atol=1e-18)
    assert raw.proj == active


def test_a_projector_of_other_channels_is_no_concern():
    raw = make_raw(EVENTS).set_channel_types({"Pz": "eog"})
    raw.set_eeg_reference(projection=True)
    truth = {name: wave[:2] - wave[:2].mean(0) for name, wave in TRUTH.items()}
    assert_recovered(deconvolve(raw, reject={"eog": 1e-3}), truth)


def test_one_channel_of_an_average_reference():
    raw = make_raw(EVENTS).set_eeg_reference(projection=True)
    with pytest.raises(ValueError, match="apply_proj"):
        deconvolve(raw, picks="Cz")
    responses = deconvolve(raw.apply_proj(), picks="Cz")
    assert_recovered(responses, {n: w[:1] - w.mean(0) for n, w in TRUTH.items()})


def test_arguments_are_not_changed():
    raw = annotate(make_raw(EVENTS), 100, "bad", 50).set_eeg_reference(projection=True)
    given = {
        "events": EVENTS.copy(),
        "event_id": dict(EVENT_ID),
        "covariates": {"level": np.cos(EVENTS[:, 0])},
        "reject": {"eeg": 1e-3},
        "delay": 0.01,
    }
    raw_before, given_before = raw.copy(), copy.deepcopy(given)

    deconvolve(raw, l_freq=2, **given)
    design = make_design(raw, **given)
    design.y[:] = 0
    design.info["bads"] = ["Cz"]

    np.testing.assert_equal(given, given_before)
    np.testing.assert_array_equal(raw.get_data(), raw_before.get_data())
    assert raw.annotations == raw_before.annotations
    assert mne.utils.object_diff(raw.info, raw_before.info) == ""


@pytest.mark.parametrize("band", [(2, 30), (None, 30), (2, None)])
def test_filter_equals_mnes_within_each_stretch(monkeypatch, band):
    monkeypatch.setattr("skaep.adapters.eeg.samples.BLOCK_VALUES", 500)
    raw = annotate(mne.concatenate_raws(three_runs()), 700, "bad", 100)
    expected = raw.copy().filter(*band, skip_by_annotation=("edge", "bad"))
    raw[:3, 700:800] = np.nan

    design = make_design(raw, l_freq=band[0], h_freq=band[1])

    kept = design.sample_weight > 0
    np.testing.assert_allclose(
        design.y[kept], expected.get_data("eeg").T[kept], rtol=0, atol=1e-15
    )
    for edge in ("highpass", "lowpass"):
        assert design.info[edge] == expected.info[edge]


def fitted(model, design):
    return model.fit(design.X, design.y, design.sample_weight, design.runs)


def test_to_evokeds():
    design = make_design(three_runs(), None, EVENT_ID)
    model = fitted(skaep.RSLSDRegressor(TMIN, TMAX, SFREQ), design)
    evokeds = to_evokeds(model, design)
    assert_recovered(evokeds)
    assert (evokeds["low"].comment, evokeds["low"].nave) == (
        "low",
        design.X[:, 0].sum(),
    )
    np.testing.assert_array_equal(evokeds["low"].times, model.times_)
    assert not np.shares_memory(evokeds["low"].data, model.response_)
    with pytest.raises(ValueError, match=r"Fit it on design\.X"):
        to_evokeds(model, make_design(three_runs(), picks="Cz"))


def test_to_evokeds_names_and_counts_interval_classes():
    design = make_design(make_raw(EVENTS), None, EVENT_ID)
    model = skaep.SplitIRSARegressor(TMIN, TMAX, SFREQ, isi_bins=2, tol=1e-10)
    evokeds = to_evokeds(fitted(model, design), design)
    truth = {f"{name}_isi{k}": wave for name, wave in TRUTH.items() for k in (0, 1)}
    assert_recovered(evokeds, truth, atol=1e-12)
    assert sum(evoked.nave for evoked in evokeds.values()) == len(EVENTS)

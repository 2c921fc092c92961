import re
import warnings

import numpy as np
import pytest
from planted import (
    EVENT_ID,
    SFREQ,
    TMAX,
    TMIN,
    annotate,
    deconvolve,
    make_raw,
    random_events,
)

import skaep
from skaep import IllConditionedWarning, MisfitWarning, SkaepWarning
from skaep.cli import main
from skaep.core.limits import check_size
from skaep.core.wording import addressing

EVENTS = random_events()
ARRAY_TERMS = r"\bX\b|column|counting from|Regressor|weighted"


@pytest.mark.filterwarnings("ignore:.*both take the events")
def test_coinciding_types_are_named():
    raw, event_id = make_raw(EVENTS), {"low": 1, "high": 2, "again": 1}
    expected = "'low' and 'again' coincide.*event_id"
    with pytest.warns(IllConditionedWarning, match=expected):
        text = deconvolve(raw, event_id=event_id).warnings[-1]
    assert not re.search(ARRAY_TERMS, text)
    model = skaep.RSLSDRegressor(TMIN, TMAX, SFREQ)
    with pytest.warns(IllConditionedWarning, match=expected):
        skaep.AEPFeatures(model, event_id=event_id).fit_transform([raw])


@pytest.mark.filterwarnings("ignore:.*both take the events")
def test_types_that_add_up_or_have_no_good_data():
    with pytest.warns(IllConditionedWarning, match="event types or covariates add up"):
        summed = deconvolve(make_raw(EVENTS), event_id=EVENT_ID | {"all": [1, 2]})
    raw = annotate(make_raw(EVENTS), 900, "bad", 300)
    events = np.r_[EVENTS, [[1000, 0, 3], [1010, 0, 4]]]
    with pytest.warns(SkaepWarning):
        empty = deconvolve(raw, events, EVENT_ID | {"a": 3, "b": 4})
    assert "'a' and 'b' have no events in good data" in empty.warnings[-1]
    assert not re.search(ARRAY_TERMS, " ".join(summed.warnings + empty.warnings))


@pytest.mark.parametrize(("method", "tmax"), [("rslsd", 0.1), ("subspace", TMAX)])
def test_a_misfit_names_its_response_and_channel(method, tmax):
    events = random_events(20_000)
    eeg = np.random.default_rng(0).normal(0, 1e-7, (3, 20_000))
    eeg[1] += make_raw(events[events[:, 2] == 2], 20_000).get_data("Fz")[0]
    raw = make_raw(events, 20_000, eeg=eeg)
    with pytest.warns(MisfitWarning, match="'high' on channel 'Fz'"):
        responses = skaep.deconvolve(raw, None, EVENT_ID, TMIN, tmax, method=method)
    assert responses.quality.warnings == responses.warnings
    assert not re.search(ARRAY_TERMS, " ".join(responses.warnings))


@pytest.mark.parametrize(
    ("command", "names_it"), [("deconvolve", True), ("audiogram", False)]
)
def test_a_remedy_leaves_out_a_flag_that_the_command_lacks(command, names_it):
    flags = {option.name: option.opts[0] for option in main.commands[command].params}
    raw = skaep.simulate.recording(10, 5000, (0.004, 0.008), random_state=0).to_raw()
    with addressing(flags=flags), warnings.catch_warnings(action="ignore"):
        responses = skaep.deconvolve(raw, tmax=0.02, blank=(0, 0.001), assess=False)
        with pytest.raises(ValueError, match="--noise white") as error:
            check_size(n_lags=10**5, n_responses=200, with_noise=True)
    (remedy,) = (x.remedy for x in responses.warnings if "--blank" in x.remedy)
    assert ("polarity" in remedy, "assess" in str(error.value)) == (names_it, names_it)

import numpy as np
import pytest

from skaep.core.basis.terms import Term, Terms
from skaep.core.data.recording import FitData
from skaep.core.data.steps import Steps
from skaep.core.fit.cross_validation import Fold, Pilot, Score, dealt_folds
from skaep.core.fit.problem import Problem
from skaep.core.window import Window


def test_dealt_folds_share_out_the_weighted_samples():
    weights = Steps.excluding([(0, 100), (400, 700)], 1000)
    masks = np.array([mask.to_array() for mask in dealt_folds(weights, 3, 4)])
    assert (masks.sum(axis=0) == 1).all()
    assert (masks @ weights.to_array()).tolist() == [200] * 3
    assert (np.diff(masks, prepend=0) == 1).sum(axis=1).tolist() == [4] * 3


def test_in_white_noise_the_score_is_half_the_held_out_error_removed():
    rng, truth = np.random.default_rng(0), np.hanning(8)
    x = rng.normal(size=20_000)
    y = np.convolve(x, truth)[: len(x)] + rng.normal(0, 3, len(x))
    recording = FitData.from_arrays(x[:, None], y, None, None)
    terms = Terms([Term(0, Window(0, 8, 100.0))])
    pilot = Pilot.of(Problem(terms, True), recording)
    passes = pilot.passes(recording, Steps.excluding([(0, 10_000)], len(x)))
    score = Score(Fold.of(passes, pilot), terms)

    def gain(response):
        return score.gains(response.reshape(1, 1, 1, -1))[0]

    for response in (truth, 0.5 * truth, -truth):
        left = y - np.convolve(x, response)[: len(x)]
        removed = np.sum(y[10_000:] ** 2 - left[10_000:] ** 2) / 3**2
        assert gain(response) == pytest.approx(removed / 2, rel=0.1)
    slopes = [(gain(truth + step) - gain(truth - step)) / 4 for step in np.eye(8)]
    np.testing.assert_allclose(score.slope(truth[None, None])[0, 0], slopes, 1e-4)

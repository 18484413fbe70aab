"""Kriging goes through what it has seen, and knows where it has seen nothing."""

import numpy as np
from pytest import approx

from gridloop.planner.sizing.least_cost.kriging import Kriging


def bumpy(points):
    """The second coordinate has no effect."""
    return np.sin(6 * points[:, 0])


def fitted(count=25):
    points = np.random.default_rng(0).random((count, 2))
    model = None
    for _ in range(3):
        model = Kriging.fit(points, bumpy(points), np.full(count, 1e-8), model)
    return model


def test_it_predicts_new_points_within_its_stated_doubt():
    model, new = fitted(), np.random.default_rng(1).uniform(0.1, 0.9, (200, 2))
    assert model.predict(model.points)[0] == approx(model.values, abs=1e-4)
    mean, doubt = model.predict(new)
    assert mean == approx(bumpy(new), abs=0.05)
    assert np.mean(np.abs(mean - bumpy(new)) < 2 * doubt) > 0.9


def test_it_learns_which_axis_matters():
    along, across = fitted().lengths
    assert across > 4 * along


def test_expecting_a_point_removes_the_doubt_there_and_keeps_the_prediction():
    model, far = fitted(), np.array([[1.6, 0.5]])
    (mean, doubt), (after, left) = model.predict(far), model.expecting(far[0]).predict(far)
    assert after == approx(mean, abs=1e-4)
    assert left < doubt / 100

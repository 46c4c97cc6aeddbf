import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from sysrisk_dask.kernels import dcc, gjr
from sysrisk_dask.kernels.lanes import empty_rows
from sysrisk_dask.kernels.newton import SCRATCH, constrained_step
from sysrisk_dask.kernels.search import new_queue
from sysrisk_dask.model.garch import as_lanes
from tests import twins
from tests.panels import FIRM_GARCH, MARKET_GARCH, draw_returns

MARKET, FIRMS = draw_returns(700, 1)
KNOWN = np.random.default_rng(1).random(700) > 0.1


def slopes(function, x):
    steps = 1e-6 * np.eye(len(x))
    return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in steps])


@given(st.floats(0.005, 0.3), st.floats(0.001, 0.15), st.floats(0.001, 0.25), st.floats(0.01, 0.8))
def test_gjr_cost_and_gradient_match_the_twin_on_a_series_with_gaps(omega, up, down, beta):
    rows, (days, scale, backcast) = as_lanes(np.where(KNOWN[:, None], FIRMS, np.nan)), empty_rows(3)
    gjr.normalise(rows[None], days[None], scale[None], backcast[None])
    x = np.array([omega, up, down, beta])
    queue = new_queue(rows[None], days, np.array([[*x, 0]]))
    gjr.evaluate(queue, backcast, empty_rows(5))

    r = FIRMS[KNOWN, 0] / np.sqrt(np.mean(FIRMS[KNOWN, 0] ** 2))

    def cost(x):
        return -twins.gjr_loglik(r, x[0], x[1], x[2] - x[1], x[3]) - len(r) / 2 * (1 + np.log(2 * np.pi))

    assert queue.searches["trial_cost"][0] == pytest.approx(cost(x), rel=1e-5, abs=1e-3)
    np.testing.assert_allclose(queue.searches["trial_gradient"][0], slopes(cost, x), rtol=1e-3, atol=0.02)


@given(st.floats(0.01, 5), st.floats(1, 6))
def test_cdcc_cost_and_gradient_match_the_twin_on_a_series_with_gaps(u, v):
    em, ef = twins.gjr_shocks(MARKET, *MARKET_GARCH), twins.gjr_shocks(FIRMS[:, 0], *FIRM_GARCH)
    rows = as_lanes(np.where(KNOWN, ef, np.nan)[:, None])
    queue = new_queue(rows[None], np.ones(16), np.array([[u, v, 0]]))
    dcc.evaluate(queue, em.astype(np.float32), empty_rows(3), empty_rows(len(rows), 4))

    def cost(x):
        a, b = (1 - np.exp(-x[0])) * np.exp(-x[1]), 1 - np.exp(-x[1])
        return -twins.cdcc_loglik(em[KNOWN], ef[KNOWN], a, b) - 0.5 * np.sum(1 + em[KNOWN] ** 2)

    x = np.array([u, v])
    assert queue.searches["trial_cost"][0] == pytest.approx(cost(x), rel=1e-4, abs=2e-3)
    np.testing.assert_allclose(queue.searches["trial_gradient"][0, :2], slopes(cost, x), rtol=2e-3, atol=0.01)


@given(st.integers(0, 10_000), st.booleans())
def test_the_constrained_step_solves_its_quadratic_programme(seed, on_a_bound):
    random, region = np.random.default_rng(seed), gjr.REGION
    root = random.normal(size=(4, 4))
    hessian, gradient = root @ root.T + 0.1 * np.eye(4), random.normal(size=4)
    x, step = np.array([0.02, 0.0 if on_a_bound else 0.03, 0.1, 0.9]), np.zeros(4)
    gain = constrained_step(x, gradient, hessian, region, -1, step, np.zeros(1, SCRATCH)[0])

    best = optimize.minimize(
        lambda d: gradient @ d + d @ hessian @ d / 2,
        np.zeros(4),
        method="SLSQP",
        bounds=optimize.Bounds(region.lower - x, region.upper - x),
        constraints=optimize.LinearConstraint(region.weights, ub=region.limit - region.weights @ x),
        tol=1e-13,
    )
    assert gain == pytest.approx(-best.fun, abs=1e-7)
    np.testing.assert_allclose(step, best.x, atol=1e-4)

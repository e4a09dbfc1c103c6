import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

from cohem.model.costs import best_supply, costs_of, normal_cost, realised_cost, slot_cost
from cohem.model.market import Bid, Market, Tier

ONE = np.ones(1)
CONVEX = Market(
    3 * ONE,
    -1 * ONE,
    10 * ONE,
    shortfall_quadratic_price_per_kw2=0.2 * ONE,
    surplus_quadratic_price_per_kw2=0.1 * ONE,
    shortfall_tiers=(Tier(2 * ONE, 5 * ONE),),
    surplus_tiers=(Tier(1 * ONE, 0.5 * ONE),),
    feeder_limit_kw=13 * ONE,
    feeder_price_per_kwh=20,
)


@pytest.mark.parametrize(
    ("load", "wanted"),
    [
        (10, 0),
        (11, 3 / 2 + 0.2),
        (14, (3 * 2 + 5 * 2 + 20 * 1) / 2 + 0.2 * 16),
        (7, (-1 * 1 + 0.5 * 2) / 2 + 0.1 * 9),
    ],
)
def test_the_cost_of_a_known_load(load, wanted):
    assert realised_cost(costs_of(CONVEX, 0.5), load * ONE, 10 * ONE) == pytest.approx(wanted)


@pytest.mark.parametrize("mean", [5.0, 9.5, 12.0, 30.0])
def test_the_normal_law_and_its_slope_equal_quadrature(mean):
    costs, z = costs_of(CONVEX, 0.5), np.linspace(-9, 9, 200_001)

    def integral(mean):
        return np.trapezoid(
            realised_cost(costs, (mean + 2 * z)[:, None], 10 * ONE) * norm.pdf(z), z
        )

    value, slope, *_ = slot_cost(costs, 0, mean, 2.0, 10.0)
    assert value == pytest.approx(integral(mean), rel=1e-6)
    assert slope == pytest.approx((integral(mean + 0.01) - integral(mean - 0.01)) / 0.02, rel=1e-3)


@pytest.mark.parametrize(("price", "quadratic"), [(1.0, 0.0), (0.2, 0.05), (9.0, 0.0)])
def test_the_best_bid_equals_a_line_search(price, quadratic):
    bid = Bid(np.array([0]), np.array([3]), price * ONE, quadratic * ONE)
    costs = costs_of(Market(np.array([2.0, 3, 4]), np.full(3, -0.1), np.zeros(3), bid=bid), 0.25)
    mean, sd = np.array([10.0, 20, 14]), np.array([1.0, 4, 2])
    found = minimize_scalar(lambda kw: normal_cost(costs, mean, sd, np.full(3, kw)), bounds=(0, 50))
    np.testing.assert_allclose(best_supply(costs, mean, sd), found.x, atol=1e-3)

import itertools
import math

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr

from analytic.contracts import PluginPut, check_greeks, normal_mean, solved, two, value
from optframe_analytic.bivariate import bivariate_cdf
from support import black_scholes

NEAR_POLES = [-1, -1 + 1e-9, -0.999, 0.3, 0.999, 1 - 1e-6, 1 - 1e-12, 1]


def plain(spot, volatility, strike=100, rate=0.04):
    return black_scholes(1, spot, strike, 1.5, volatility, rate)["price"]


def test_the_bivariate_normal_matches_sheppards_integral():
    def sheppard(h, k, rho):
        if abs(rho) == 1:
            return ndtr(min(h, k)) if rho > 0 else max(ndtr(h) - ndtr(-k), 0)

        def density(angle):
            return math.exp(-(((h - k * math.sin(angle)) / math.cos(angle)) ** 2 + k * k) / 2)

        return ndtr(h) * ndtr(k) + quad(density, 0, math.asin(rho), epsabs=1e-13, epsrel=0)[0] / (2 * math.pi)

    limits = [-6, -2.5, -0.3, 0, 0.3, 1, 4]
    cases = list(itertools.product(limits, limits, [-1, -0.9999, -0.7, 0, 0.2, 0.93, 0.9999, 1]))
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(bivariate_cdf)(*np.transpose(cases)))
    assert found == pytest.approx([sheppard(*case) for case in cases], abs=1e-15)


@pytest.mark.parametrize("rho", NEAR_POLES)
@pytest.mark.parametrize("sigmas", [(0.3, 0.2), (0.25, 0.25)])
def test_options_to_exchange_match_margrabe(rho, sigmas):
    sigma = math.sqrt((sigmas[0] - sigmas[1]) ** 2 + 2 * (1 - rho) * sigmas[0] * sigmas[1])
    expected = plain(100, max(sigma, 1e-100), strike=100, rate=0.015)
    market = {"strike": 0, "rho": rho, "sigmas": sigmas, "spots": (100, 100)}
    result = solved(two("spread", **market))
    assert abs(result.price - expected) <= result.error < 1e-9
    assert value(two("best-of", **market)) == pytest.approx(100 * math.exp(-0.0225) + expected, abs=1e-11)


@pytest.mark.parametrize("rho", [-1, 1])
@pytest.mark.parametrize(
    ("weights", "strike"), [((1, -1), -4), ((-1, 2), 70), ((0.5, 0.5), 98), ((0, 1), 90)]
)
@pytest.mark.parametrize("kind", ["put", "digital-call"])
def test_baskets_of_one_factor(rho, weights, strike, kind):
    def gap(z):
        legs = zip(weights, (100, 95), (0.3, 0.2 * rho), strict=True)
        return (
            sum(w * s * np.exp(0.0375 - 0.75 * v * v + v * math.sqrt(1.5) * z) for w, s, v in legs) - strike
        )

    grid = np.linspace(-12, 12, 2001)
    roots = [brentq(gap, grid[i], grid[i + 1], xtol=1e-15) for i in np.flatnonzero(np.diff(gap(grid) > 0))]
    mean = normal_mean(lambda z: max(-gap(z), 0) if kind == "put" else gap(z) > 0, roots)
    result = solved(two({"kind": "basket", "weights": weights}, kind, strike, rho))
    assert abs(result.price - math.exp(-0.06) * mean) <= result.error < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("rho", [-1, 0.4, 1])
@pytest.mark.parametrize(("combine", "strike"), [("best-of", 100), ("spread", 4)])
def test_greeks(combine, strike, rho):
    spec = two(combine, strike=strike, rho=rho)
    check_greeks(spec, step=2e-4)
    inward = math.copysign(1e-6, -rho)
    slope = (value(two(combine, strike=strike, rho=rho + inward)) - value(spec)) / inward
    found = solved(spec, greeks=True).greeks.sensitivities["correlations.0.value"]
    assert found == pytest.approx(slope, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("combine", "changes", "expected"),
    [
        ("best-of", {"expiry": 0, "strike": 90}, 10),
        ("best-of", {"spots": (100, 0)}, plain(100, 0.3)),
        ("best-of", {"spots": (100, 100), "sigmas": (0.3, 0.3), "rho": 1}, plain(100, 0.3)),
        ("best-of", {"sigmas": (0, 0), "strike": 0}, 100 * math.exp(-0.0225)),
        ("best-of", {"sigmas": (0.3, 0)}, plain(100, 0.3)),
        ("spread", {"expiry": 0, "strike": 1}, 4),
        ("spread", {"spots": (100, 0)}, plain(100, 0.3)),
        ("spread", {"sigmas": (0.3, 0), "strike": 4}, plain(100, 0.3, 4 + 95 * math.exp(0.0375))),
        ("spread", {"sigmas": (8, 6), "strike": 0}, plain(100, math.sqrt(61.6), 95, 0.015)),
    ],
)
def test_limits(combine, changes, expected):
    assert solved(two(combine, **changes), greeks=True).price == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("later", [0.23, 0.27, 0.31, 0.37])
def test_twins_with_a_volatility_curve_are_one_asset(later):
    curve = {"times": [0.4, 1.5], "values": [0.35, later]}
    spec = two("best-of", rho=1, spots=(100, 100), sigmas=(curve, curve))
    assert value(spec) == pytest.approx(plain(100, later), abs=1e-11)


@pytest.mark.parametrize("rho", [-1, 0.4, 1 - 1e-8])
def test_a_plugin_payoff_on_the_worst_of_two(registered, rho):
    registered(PluginPut)
    spec = two("worst-of", "put", rho=rho)
    result = solved(spec, {"contract.payoff": {"kind": "plugin-put", "level": 100}})
    assert abs(result.price - value(spec)) <= result.error < 1e-8

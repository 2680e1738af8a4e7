"""A three-year autocall on the worst of three assets, beside NumPy on scrambled Sobol points."""

import functools

import numpy as np
import polars as pl
from scipy import fft
from scipy.special import ndtri
from scipy.stats import multivariate_normal, qmc
from workloads import Race

import optframe

NAMES, RATE = ["A", "B", "C"], 0.033
SPOTS = np.array([98.95, 96.83, 107.39])
VOLATILITIES, YIELDS = np.array([0.299, 0.358, 0.28]), np.array([0.03, 0.021, 0.024])
CORRELATION = np.array([[1, 0.34, 0.32], [0.34, 1, 0.58], [0.32, 0.58, 1]])
TRIGGER, FLOOR, REDEMPTIONS = 90.0, 60.0, [110.0, 120.0, 130.0]
AXES = np.eye(3)


def autocall():
    markets = zip(NAMES, SPOTS, VOLATILITIES, YIELDS, strict=True)
    return optframe.Spec(
        contract={
            "underlyings": NAMES,
            "expiry": 3,
            "terms": {"notional": 100, "trigger": TRIGGER, "floor": FLOOR, "redemption": REDEMPTIONS},
            "events": [
                {"dates": 3, "when": "min(A, B, C) >= trigger", "pay": "redemption", "end": True},
                {"pay": "notional if min(A, B, C) >= floor else min(A, B, C)"},
            ],
        },
        assets={
            n: {"kind": "gbm", "spot": s, "volatility": v, "dividend_yield": q} for n, s, v, q in markets
        },
        rates={"kind": "flat", "rate": RATE},
        correlations=[
            {"between": [NAMES[i], NAMES[j]], "value": CORRELATION[i, j]} for i, j in ((0, 1), (0, 2), (1, 2))
        ],
    )


def by_convolution(volatilities, cells):
    """The price as a function of the spots. Both levels lie between nodes, `cells` apart."""
    step, count = np.log(TRIGGER / FLOOR) / cells, 16 * cells
    axis = np.log(TRIGGER) + step * (np.arange(count) - count / 2 + 0.5)
    nodes = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1)
    worst = np.exp(nodes.min(-1))
    drift, covariance = (
        RATE - YIELDS - volatilities**2 / 2,
        CORRELATION * np.outer(volatilities, volatilities),
    )
    whole, half = (2 * np.pi * of(count, step) for of in (fft.fftfreq, fft.rfftfreq))
    waves = np.stack(np.meshgrid(whole, whole, half, indexing="ij"), axis=-1)
    a_year = np.exp(1j * waves @ drift - np.sum(waves @ covariance * waves, -1) / 2 - RATE)

    values = np.where(worst >= TRIGGER, REDEMPTIONS[2], np.where(worst >= FLOOR, 100.0, worst))
    for redemption in REDEMPTIONS[1::-1]:
        values = np.where(worst >= TRIGGER, redemption, fft.irfftn(fft.rfftn(values) * a_year))

    def price(spots):
        density = multivariate_normal(np.log(spots) + drift, covariance).pdf(nodes)
        return np.exp(-RATE) * step**3 * np.sum(density * values)

    return price


def bumped(price, spot_bump, volatility_bump):
    """The price, then each asset's delta, gamma and vega, by central differences of `price(spots, vols)`."""
    middle, moves = price(SPOTS, VOLATILITIES), spot_bump * SPOTS
    up, down = (np.array([price(SPOTS + s * moves * axis, VOLATILITIES) for axis in AXES]) for s in (1, -1))
    more, less = (
        np.array([price(SPOTS, VOLATILITIES + s * volatility_bump * axis) for axis in AXES]) for s in (1, -1)
    )
    deltas, gammas = (up - down) / (2 * moves), (up - 2 * middle + down) / moves**2
    return np.hstack([middle, deltas, gammas, (more - less) / (2 * volatility_bump)])


@functools.cache
def truth():
    """Extrapolated from two grids, whose error is of second order."""

    def on_grid(cells):
        pricer = functools.lru_cache(1)(lambda volatilities: by_convolution(np.array(volatilities), cells))
        return bumped(lambda spots, volatilities: pricer(tuple(volatilities))(spots), 1e-3, 1e-3)

    coarse, fine = on_grid(6), on_grid(9)
    return fine + (fine - coarse) / (1.5**2 - 1)


def sobol_pricer(power, seed):
    """The price as a function of spots and volatilities, on one set of 2^`power` points."""
    normals = ndtri(qmc.Sobol(9, seed=seed).random_base2(power).T + 2.0**-31).reshape(3, 3, -1)
    motions = np.cumsum(np.linalg.cholesky(CORRELATION) @ normals, axis=0)
    years = np.arange(1, 4)[:, None]

    def price(spots, volatilities):
        means = np.log(spots) + years * (RATE - YIELDS - volatilities**2 / 2)
        worst = (means[..., None] + volatilities[:, None] * motions).min(1)
        values = np.where(worst[2] >= np.log(FLOOR), 100.0, np.exp(worst[2]))
        for year in (2, 1, 0):
            values = np.exp(-RATE) * np.where(worst[year] >= np.log(TRIGGER), REDEMPTIONS[year], values)
        return values.mean()

    return price


def fewest_points(run, is_accurate, powers, scrambles):
    """The least power of two at which every one of the scrambles is accurate, or else the last."""
    return next(
        (n for n in powers if all(is_accurate(run(n, seed)) for seed in range(scrambles))), powers[-1]
    )


def autocall_price():
    def run(power, seed):
        return sobol_pricer(power, seed)(SPOTS, VOLATILITIES)

    power = fewest_points(run, lambda found: abs(found - truth()[0]) <= 0.02, range(14, 24), 20)
    ours = functools.partial(optframe.price, autocall(), "monte-carlo", 0.02)
    peer, name = functools.partial(run, power, 0), f"NumPy Sobol, {2**power:,} paths"
    return Race("an autocall on three assets", 0.02, 30, ours, peer, name, truth()[0], lambda x: x.price)


def autocall_greeks():
    """Errors are relative. The peer's bumps are the widest whose bias leaves room for some noise."""

    def run(power, seed):
        return bumped(sobol_pricer(power, seed), 0.06, 0.02) / truth()

    def read(frame):
        greeks = [f"{greek}.{name}" for greek in ("delta", "gamma", "vega") for name in NAMES]
        return frame.select("price", *greeks).to_numpy()[0] / truth()

    power = fewest_points(run, lambda found: np.abs(found - 1).max() <= 0.02, range(17, 24), 5)
    book = pl.DataFrame({"trigger": [TRIGGER]})
    ours = functools.partial(optframe.price_book, book, autocall(), "monte-carlo", 0.02, greeks=True)
    peer, name = functools.partial(run, power, 0), f"the same, bumped, {2**power:,} paths"
    return Race("the same with delta, gamma and vega to 2%", 0.02, 200, ours, peer, name, 1.0, read)


RACES = [autocall_price, autocall_greeks]

"""The workloads that are raced against a peer. Each returns a `Race`."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import peers
import polars as pl
import quadrature
from pyvolr import bs
from scipy.special import ndtr

import optframe

SPECS = Path(__file__).parents[1] / "specs"
GREEKS = ["delta", "gamma", "vega", "theta", "rho"]


@dataclass
class Race:
    title: str
    tolerance: float
    target: float
    ours: Callable
    peer: Callable
    peer_name: str
    truth: np.ndarray
    read: Callable = lambda frame: frame["price"].to_numpy()
    digits: int = 1
    read_peer: Callable = np.asarray


def random_book(rows, kind, days=1, seed=7):
    """Expiries are multiples of `days` whole days, so that QuantLib's dates give the same contracts."""
    rng = np.random.default_rng(seed)
    return pl.DataFrame(
        {
            "type": [kind] * rows,
            "spot": np.full(rows, 100.0),
            "strike": rng.uniform(80, 120, rows),
            "expiry": np.round(rng.uniform(0.1, 2, rows) * 365 / days) * days / 365,
            "volatility": rng.uniform(0.1, 0.5, rows),
            "rate": rng.uniform(0.005, 0.08, rows),
            "dividend_yield": rng.uniform(0, 0.04, rows),
        }
    )


def cheapest(make, settings, truth, tolerance):
    """The peer at its first setting that meets the tolerance, or at its last."""
    for setting in settings:
        run = make(setting)
        if np.abs(run() - truth).max() <= tolerance:
            break
    return run, setting


def black_scholes(book):
    spot, strike, expiry, volatility, rate, dividend_yield = book.drop("type").to_numpy().T
    deviation = volatility * np.sqrt(expiry)
    stock, cash = spot * np.exp(-dividend_yield * expiry), strike * np.exp(-rate * expiry)
    d = np.log(stock / cash) / deviation + deviation / 2
    held, borrowed = stock * ndtr(d), cash * ndtr(d - deviation)
    density = stock * np.exp(-(d**2) / 2) / np.sqrt(2 * np.pi)
    theta = dividend_yield * held - rate * borrowed - density * deviation / (2 * expiry)
    greeks = [
        held / spot,
        density / (spot**2 * deviation),
        density * np.sqrt(expiry),
        theta,
        expiry * borrowed,
    ]
    return np.array([held - borrowed, *greeks])


def arrays(book, *names):
    return [book[name].to_numpy() for name in names]


def europeans():
    book = random_book(1_000_000, "call")
    inputs = arrays(book, "spot", "strike", "expiry", "rate", "volatility", "dividend_yield")

    def peer():
        greeks = bs.greeks("c", *inputs)
        return [bs.price("c", *inputs), *(greeks[name] for name in GREEKS)]

    ours = functools.partial(optframe.price_book, book, greeks=True)
    title = "1M European calls with five Greeks"
    return Race(
        title, 1e-9, 5, ours, peer, "pyvolr", black_scholes(book), lambda f: arrays(f, "price", *GREEKS)
    )


def implied_volatilities():
    book = random_book(1_050_000, "call")
    price, _, _, vega, _, _ = black_scholes(book)
    book = book.with_columns(market_price=price).filter(vega > 0.01).head(1_000_000).rechunk()
    price, *inputs = arrays(book, "market_price", "spot", "strike", "expiry", "rate", "dividend_yield")
    ours = functools.partial(optframe.implied_volatility, book.drop("volatility"))
    peer = functools.partial(bs.implied_vol, price, "c", *inputs)
    truth = book["volatility"].to_numpy()
    return Race(
        "1M implied volatilities", 1e-8, 10, ours, peer, "pyvolr", truth, lambda f: f["implied_volatility"]
    )


def americans():
    book = random_book(1000, "put").with_columns(exercise=pl.lit("american"))
    truth = peers.fixed_point(book, "highPrecision")()
    peer, scheme = cheapest(functools.partial(peers.fixed_point, book), ["fast", "accurate"], truth, 1e-3)
    ours = functools.partial(optframe.price_book, book, tolerance=1e-3)
    return Race("1,000 American puts", 1e-3, 50, ours, peer, f"QuantLib QdFp, {scheme}", truth)


def american_trees():
    book = random_book(100, "put").with_columns(exercise=pl.lit("american"))
    truth = peers.fixed_point(book, "highPrecision")()
    peer, steps = cheapest(functools.partial(peers.leisen_reimer, book), [201, 401, 801, 1601], truth, 5e-3)
    ours = functools.partial(optframe.price_book, book, solver="trinomial", tolerance=5e-3)
    return Race(
        "100 American puts, trinomial",
        5e-3,
        300,
        ours,
        peer,
        f"QuantLib Leisen-Reimer, {steps:,} steps",
        truth,
    )


def asians_by_quadrature(book):
    prices = []
    for row in book.iter_rows(named=True):
        contract = {"expiry": row["expiry"], "averaging": {"fixings": row["fixings"]}}
        contract["payoff"] = {"kind": row["type"], "strike": row["strike"]}
        data = {"contract": contract, "assets": {"A": row}, "rates": row}
        prices.append(quadrature.arithmetic_asian(data, np.zeros(4)))
    return np.array(prices)


@functools.cache
def asians():
    book = random_book(20, "call", days=52).with_columns(averaging=pl.lit("arithmetic"), fixings=52)
    truth = asians_by_quadrature(book)
    counts = [2**power - 1 for power in range(12, 19)]
    peer, paths = cheapest(functools.partial(peers.sobol_asians, book), counts, truth, 2e-3)
    ours = functools.partial(optframe.price_book, book, solver="monte-carlo", tolerance=2e-3)
    title = "20 arithmetic Asians of 52 fixings, simulation"
    return Race(title, 2e-3, 1000, ours, peer, f"QuantLib Sobol, {paths:,} paths", truth)


def best_of_template():
    pair = {name: {"kind": "gbm", "spot": 100, "volatility": 0.2} for name in "AB"}
    changes = {"assets": pair, "contract.underlyings": ["A", "B"], "correlations.0.between": ["A", "B"]}
    return optframe.load(SPECS / "best-of.toml", changes)


@functools.cache
def best_ofs():
    first, second = random_book(10, "call"), random_book(10, "call", seed=8)
    columns = {"strike": first["strike"], "expiry": first["expiry"], "rates.rate": first["rate"]}
    for name, source in (("A", first), ("B", second)):
        columns |= {f"assets.{name}.{x}": source[x] for x in ("spot", "volatility", "dividend_yield")}
    book = pl.DataFrame(columns | {"correlations.0.value": np.random.default_rng(9).uniform(-0.5, 0.8, 10)})
    truth = peers.best_of_calls(book, None)()
    peer, points = cheapest(functools.partial(peers.best_of_calls, book), [50, 100, 150, 200], truth, 2e-3)
    ours = functools.partial(optframe.price_book, book, best_of_template(), "finite-difference", 2e-3)
    title = "10 best-of calls, finite differences"
    return Race(title, 2e-3, 200, ours, peer, f"QuantLib Fd2d, {points}² × {points // 2}", truth)


def cir_asian():
    spec = optframe.load(SPECS / "paper-kamila.toml")
    truth = np.array([optframe.price(spec, "analytic", 1e-6).price])
    interval = peers.euler_cir_asian(spec, 1)()[1]

    def euler(steps):
        run = peers.euler_cir_asian(spec, steps)
        return lambda: np.array(run()[:1])

    peer, steps = cheapest(euler, [1, 2, 4, 12], truth, interval)
    ours = functools.partial(optframe.price_book, pl.DataFrame({"strike": [120.0]}), spec, tolerance=interval)
    title = "geometric Asian under CIR, 24 years, simulation"
    return Race(title, interval, 200, ours, peer, f"NumPy Euler, 300,000 paths × {24 * steps} steps", truth)


def one_call_each(race, template, solver):
    """The same race through `price`, one call a contract."""
    short = {"strike": "contract.payoff.strike", "expiry": "contract.expiry", "rate": "rates.rate"}
    short |= {name: f"assets.ACME.{name}" for name in ("volatility", "dividend_yield")}
    rows = race.ours.args[0].iter_rows(named=True)
    specs = [
        optframe.replace(template, {short.get(k, k): v for k, v in row.items() if k in short or "." in k})
        for row in rows
    ]

    def ours():
        return [optframe.price(spec, solver, race.tolerance).price for spec in specs]

    return Race(
        "the same, one `price` call each",
        race.tolerance,
        race.target,
        ours,
        race.peer,
        race.peer_name,
        race.truth,
        list,
    )


def asians_singly():
    template = optframe.load(SPECS / "arithmetic-asian.toml", {"contract.averaging.fixings": 52})
    return one_call_each(asians(), template, "monte-carlo")


def best_ofs_singly():
    return one_call_each(best_ofs(), best_of_template(), "finite-difference")


RACES = [
    europeans,
    implied_volatilities,
    americans,
    american_trees,
    asians,
    asians_singly,
    best_ofs,
    best_ofs_singly,
    cir_asian,
]

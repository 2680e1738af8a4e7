"""Prices by quadrature in NumPy, for contracts with dates. They share nothing with the solvers.

Each function takes a spec's raw data, on one GBM asset under a flat rate, and `moves`: changes in the
spot, the volatility, the rate and today, from which `with_greeks` takes differences.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

REACH = 8.0  # standard deviations
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_GRADED = np.array([-8, -4, -2, -1, 0, 1, 2, 4, 8])


class Market(NamedTuple):
    spot: float
    volatility: float
    rate: float
    dividend_yield: float

    @classmethod
    def of(cls, data, moves):
        asset = data["assets"]["A"]
        volatility, rate = asset["volatility"] + moves[1], data["rates"]["rate"] + moves[2]
        return cls(asset["spot"] + moves[0], volatility, rate, asset["dividend_yield"])

    def step(self, years):
        """The mean and the deviation of the log price's move."""
        drift = self.rate - self.dividend_yield - self.volatility**2 / 2
        return drift * years, self.volatility * np.sqrt(years)

    def european(self, prices, years, sign, strike, low=1e-300, high=1e300):
        """A call or a put that pays only if the price ends between `low` and `high`."""
        mean, deviation = self.step(years)
        low, high = (max(low, strike), high) if sign > 0 else (low, min(high, strike))
        if low >= high:
            return np.zeros_like(prices)
        centre = np.log(np.maximum(prices, 1e-200)) + mean
        above_low, above_high = ((centre - np.log(level)) / deviation for level in (low, high))
        stock = prices * np.exp(-self.dividend_yield * years)
        stock *= ndtr(above_low + deviation) - ndtr(above_high + deviation)
        return sign * (stock - strike * np.exp(-self.rate * years) * (ndtr(above_low) - ndtr(above_high)))


def _dates(schedule, expiry):
    return (
        [expiry * (k / schedule) for k in range(1, schedule + 1)] if isinstance(schedule, int) else schedule
    )


def dated(data, moves):
    """A call or a put with cash dividends, Bermudan dates or a discrete knock-out with no rebate.

    Backward induction on Gauss-Legendre panels that end on each date's kinks, as in Andricopoulos,
    Widdicks, Duck and Newton (2003). An American must be a call with no yield under a positive rate,
    which is exercised only just before a dividend.
    """
    contract, market, today = data["contract"], Market.of(data, moves), moves[3]
    expiry, strike = contract["expiry"], contract["payoff"]["strike"]
    sign = 1 if contract["payoff"]["kind"] == "call" else -1
    paid = {each["time"]: each["amount"] for each in data["assets"]["A"].get("dividends", [])}
    exercise, barrier = contract.get("exercise", {}), contract.get("barrier", {})
    offered = paid if exercise == "american" else _dates(exercise.get("dates", []), expiry)
    watched = _dates(barrier.get("monitoring", []), expiry)
    alive = (barrier["level"], 1e300) if barrier.get("kind") == "down-and-out" else (1e-300, 1e300)
    alive = (1e-300, barrier["level"]) if barrier.get("kind") == "up-and-out" else alive
    dates = [today, *sorted({*paid, *offered, *watched} - {expiry}), expiry]

    def held(prices):
        return market.european(
            prices, expiry - dates[-2], sign, strike, *(alive if expiry in watched else ())
        )

    kinks = [strike, *alive]
    for earlier, date, later in reversed(list(zip(dates, dates[1:], dates[2:], strict=False))):
        drop = paid.get(date, 0.0)
        mean, deviation = market.step(date - today)
        low = np.log(market.spot) + mean - REACH * deviation
        low = np.log(max(np.exp(low) - sum(paid[t] for t in paid if t < date), np.exp(low - 2)))
        high = np.log(market.spot) + mean + (REACH + deviation) * deviation

        def after(prices, held=held, drop=drop):
            return held(np.maximum(prices - drop, 1e-9))

        def gain(logs, after=after):
            prices = np.exp(np.atleast_1d(logs))
            return sign * (prices - strike) - after(prices)

        # A later kink is still sharp here if its date is close, so panels crowd round it.
        sharp = np.add.outer(np.log(np.add(kinks, drop)), _GRADED * market.step(later - date)[1]).ravel()
        count = int((high - low) / market.step(date - earlier)[1] / 1.5) + 1
        edges = np.unique(np.clip([*np.linspace(low, high, count + 1), *sharp], low, high))
        kinks = [level + drop for level in alive] if date in watched else []
        if date in offered:
            gains = gain(edges)
            crossings = np.flatnonzero(gains[:-1] * gains[1:] < 0)
            kinks += [np.exp(brentq(lambda x: gain(x)[0], *edges[k : k + 2], xtol=1e-13)) for k in crossings]
        edges = np.unique(np.clip([*edges, *np.log(kinks)], low, high))
        widths = np.diff(edges)[:, None] / 2
        logs = (edges[:-1, None] + widths * (1 + _POINTS)).ravel()
        prices = np.exp(logs)
        values = after(prices)
        if date in offered:
            values = np.maximum(values, sign * (prices - strike))
        if date in watched:
            values *= (prices - drop > alive[0]) & (prices - drop < alive[1])
        held = _expectation(market, date - earlier, logs, (widths * _WEIGHTS).ravel(), values, low)
    return held(np.array([market.spot]))[0]


def _expectation(market, years, logs, weights, values, low):
    """The discounted mean of the values as a function of the earlier price. Below `low` they stay level."""
    mean, deviation = market.step(years)

    def held(prices):
        centres = np.log(prices) + mean
        density = np.exp(-(((logs - centres[:, None]) / deviation) ** 2) / 2) / deviation / np.sqrt(2 * np.pi)
        below = ndtr((low - centres) / deviation) * values[0]
        return np.exp(-market.rate * years) * (density @ (weights * values) + below)

    return held


def arithmetic_asian(data, moves):
    """A fixed-strike call or put, by the recursion of Carverhill and Clewlow (1990) on even nodes."""
    contract, market, today = data["contract"], Market.of(data, moves), moves[3]
    expiry, sign = contract["expiry"], 1 if contract["payoff"]["kind"] == "call" else -1
    dates = _dates(contract["averaging"]["fixings"], expiry)
    # The distribution of the log of the sum of the fixings from one on, over that one.
    logs, chances = np.zeros(1), np.ones(1)
    for start, end in reversed(list(itertools.pairwise(dates))):
        mean, deviation = market.step(end - start)
        nodes = np.arange(logs[0] / deviation - REACH - 1, logs[-1] / deviation + REACH + 1, 0.5)
        chances = np.exp(-((nodes[:, None] - logs / deviation) ** 2) / 2) @ chances / np.sqrt(8 * np.pi)
        kept = chances > 1e-22
        logs, chances = np.log1p(np.exp(nodes[kept] * deviation + mean)), chances[kept]
    averages = market.spot * np.exp(logs) / len(dates)
    values = market.european(averages, dates[0] - today, sign, contract["payoff"]["strike"])
    return np.exp(-market.rate * (expiry - dates[0])) * (values @ chances)


def with_greeks(method, data, soonest, greeks):
    """The price and, if asked, five Greeks by central differences. `soonest` is the first date."""
    asset, price = data["assets"]["A"], method(data, np.zeros(4))
    if not greeks:
        return {"price": price}
    steps = [0.02 * asset["spot"] * asset["volatility"] * soonest**0.5, 1e-4, 1e-4, 1e-3 * soonest]
    found = {"price": price}
    for name, move, step in zip(("delta", "vega", "rho", "theta"), np.diag(steps), steps, strict=True):
        far_down, down, up, far_up = (method(data, times * move) for times in (-2, -1, 1, 2))
        found[name] = (8 * (up - down) - (far_up - far_down)) / (12 * step)
        if name == "delta":
            found["gamma"] = (16 * (up + down) - (far_up + far_down) - 30 * price) / (12 * step**2)
    return found

"""Calibration to an index's option chain: a simulated one, or the file that `--chain` names."""

import functools
import statistics
import tempfile
from pathlib import Path

import numpy as np
import peers
import polars as pl
import QuantLib as ql  # noqa: N813
from first_run import command
from workloads import Race

import optframe

BATES = {
    "kind": "bates",
    "spot": 4500,
    "dividend_yield": 0.015,
    "initial_variance": 0.015,
    "mean_reversion": 3.0,
    "long_run_variance": 0.03,
    "vol_of_vol": 0.6,
    "correlation": -0.7,
    "jump_intensity": 0.2,
    "jump_mean": -0.2,
    "jump_volatility": 0.15,
}


def simulate_chain(path):
    """As large as an index's: 50 expiries of 200 strikes, with spreads of a tick or about 1%."""
    days = np.unique(np.geomspace(7, 1500, 51).round())
    book = pl.DataFrame(
        [
            (kind, 5 * round(900 * np.exp(deviations * 0.2 * np.sqrt(day / 365))), day / 365)
            for day in days
            for deviations in np.linspace(-3.5, 2, 200)
            for kind in ("call", "put")
        ],
        ["type", "strike", "expiry"],
        orient="row",
    ).unique(maintain_order=True)
    market = optframe.Market(assets={"INDEX": BATES}, rates={"kind": "flat", "rate": 0.04})
    prices = optframe.price_book(book, market=market)["price"].to_numpy()
    half = 0.05 + 0.005 * prices
    middle = prices + half * np.random.default_rng(0).uniform(-0.5, 0.5, len(prices))
    bid, ask = np.floor(20 * (middle - half)).clip(0) / 20, np.ceil(20 * (middle + half)) / 20
    book.with_columns(bid=bid, ask=ask, underlying_price=BATES["spot"]).write_csv(path)


def five_hundred_quotes(chain):
    """50 strikes at each of 10 expiries, with the calls and puts that parity needs; and the spot."""
    fit = optframe.calibrate(chain)
    fitted = fit.quotes.filter(pl.col("years") > 0.05, status="ok").unique(["years", "strike"])
    expiries = [x for x in fitted.sort("years", "strike").partition_by("years") if len(x) >= 50]

    def spread(count, total):
        return np.linspace(0, total - 1, count).round().astype(int)

    chosen = pl.concat([expiries[k][spread(50, len(expiries[k]))] for k in spread(10, len(expiries))])
    quotes = fit.quotes.join(chosen, on=["years", "strike"], how="semi")
    days = (pl.col("years") * 365).round()  # whole ones, so that QuantLib's dates give the same contracts
    (asset,) = fit.market.assets.values()
    return quotes.select("type", "strike", "bid", "ask", expiry=days / 365), asset.spot


def quantlib_fit(fit, spot):
    """The fit from one usual start, on our curves and implied volatilities, and its rms miss.

    It fits with 64 nodes, which misprice the far wings, so its miss is measured with an exact engine.
    """
    years, forwards, discounts = fit.expiries.select("years", "forward", "discount").to_numpy().T
    dates = [peers.TODAY, *map(peers.date_of, years)]
    rates, yields = (
        ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *factors], peers.DAY_COUNT))
        for factors in (discounts, discounts * forwards / spot)
    )
    process = ql.HestonProcess(rates, yields, ql.makeQuoteHandle(spot), 0.02, 2.0, 0.04, 0.6, -0.6)
    model = ql.HestonModel(process)
    start, engine, helpers = model.params(), ql.AnalyticHestonEngine(model, 64), []
    for row in fit.quotes.filter(status="ok").iter_rows(named=True):
        tenor, quote = (
            ql.Period(round(365 * row["years"]), ql.Days),
            ql.makeQuoteHandle(row["implied_volatility"]),
        )
        measure = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(
            ql.HestonModelHelper(tenor, ql.NullCalendar(), spot, row["strike"], quote, rates, yields, measure)
        )
        helpers[-1].setPricingEngine(engine)

    def run():
        model.setParams(start)
        model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(200, 20, 1e-6, 1e-6, 1e-6))
        return model.params()

    def exact_miss(parameters):
        model.setParams(parameters)
        exact = ql.AnalyticHestonEngine(model, 1e-13, 10**6)
        for helper in helpers:
            helper.setPricingEngine(exact)
        misses = [helper.calibrationError() for helper in helpers]
        for helper in helpers:
            helper.setPricingEngine(engine)
        return np.sqrt(np.mean(np.square(misses)))

    return run, exact_miss


def rms_miss(fit):
    misses, counts = fit.expiries.select("rms_miss", "quotes").to_numpy().T
    return np.sqrt(np.average(misses**2, weights=counts))


def heston_fit(chain):
    """The error is the rms miss in implied volatility."""
    quotes, spot = five_hundred_quotes(chain)
    ours = functools.partial(optframe.calibrate, quotes, "heston", spot=spot, exercise="european")
    peer, peer_miss = quantlib_fit(ours(), spot)
    title, name = "Heston fitted to 500 index quotes", "QuantLib Levenberg-Marquardt"
    return Race(title, peer_miss(peer()), 30, ours, peer, name, 0.0, rms_miss, 5, peer_miss)


def first_surface(chain):
    with tempfile.TemporaryDirectory() as name:
        folder, arguments = Path(name), ["calibrate", chain, "-o", "market.toml", "--quotes", "fit.csv"]
        colds = [command(folder / f"cache-{attempt}", *arguments) for attempt in range(3)]
        again = command(folder / "cache-0", *arguments)[0]
        quotes = pl.read_csv(folder / "fit.csv", infer_schema_length=None)
    judged = quotes.filter(pl.col("years") >= 6.5 / 365, pl.col("status").str.contains("^ok|^stale"))
    inside = judged["model_price"].is_between(judged["bid"], judged["ask"]).mean()
    times = [f"{seconds:.1f} s" for seconds in (statistics.median(cold for cold, _ in colds), again)]
    title = f"a surface through {len(judged):,} quotes"
    yield title, "", *times, f"{inside:.2%} inside", f"{colds[0][1]:.2f} GB", "20 s, 99%"

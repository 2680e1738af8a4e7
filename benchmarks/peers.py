"""The peers. Each function builds its objects and returns a call that runs only the engine."""

import numpy as np
import QuantLib as ql  # noqa: N813

TODAY = ql.Date(2, 1, 2026)
DAY_COUNT = ql.Actual365Fixed()
ql.Settings.instance().evaluationDate = TODAY


def process(row, spot="spot", volatility="volatility", dividend_yield="dividend_yield"):
    def curve(rate):
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))

    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), row[volatility], DAY_COUNT)
    return ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(row[spot]),
        curve(row[dividend_yield]),
        curve(row["rate"]),
        ql.BlackVolTermStructureHandle(surface),
    )


def date_of(years):
    return TODAY + round(years * 365)


def payoff_of(row):
    return ql.PlainVanillaPayoff(ql.Option.Call if row["type"] == "call" else ql.Option.Put, row["strike"])


def engine_runs(options):
    def run():
        for option in options:
            option.recalculate()
        return np.array([option.NPV() for option in options])

    return run


def americans(book, engine):
    options = []
    for row in book.iter_rows(named=True):
        options.append(ql.VanillaOption(payoff_of(row), ql.AmericanExercise(TODAY, date_of(row["expiry"]))))
        options[-1].setPricingEngine(engine(process(row), row))
    return engine_runs(options)


def fixed_point(book, scheme):
    settings = getattr(ql.QdFpAmericanEngine, f"{scheme}Scheme")()
    return americans(book, lambda dynamics, _: ql.QdFpAmericanEngine(dynamics, settings))


def leisen_reimer(book, steps):
    return americans(book, lambda dynamics, _: ql.BinomialVanillaEngine(dynamics, "lr", steps))


def dividend_americans(book, days, amount, sizes):
    """On a grid of `sizes`: time steps, then points."""

    def engine(dynamics, row):
        dates = [TODAY + day for day in days if TODAY + day <= date_of(row["expiry"])]
        return ql.FdBlackScholesVanillaEngine(
            dynamics, ql.DividendVector(dates, [amount] * len(dates)), *sizes
        )

    return americans(book, engine)


def sobol_asians(book, paths):
    options = []
    for row in book.iter_rows(named=True):
        dates = [date_of(row["expiry"] * i / row["fixings"]) for i in range(1, row["fixings"] + 1)]
        payoff = payoff_of(row)
        option = ql.DiscreteAveragingAsianOption(
            ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
        )
        # With no seed, QuantLib draws the higher dimensions' direction numbers anew for each run.
        option.setPricingEngine(
            ql.MCDiscreteArithmeticAPEngine(
                process(row), "ld", brownianBridge=True, controlVariate=True, requiredSamples=paths, seed=1
            )
        )
        options.append(option)
    return engine_runs(options)


def best_of_calls(book, points):
    """On a grid of `points`² × `points`/2, or by Stulz's formula for None."""
    options = []
    for row in book.iter_rows(named=True):
        row["rate"] = row["rates.rate"]
        pair = [
            process(row, *(f"assets.{name}.{x}" for x in ("spot", "volatility", "dividend_yield")))
            for name in "AB"
        ]
        payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, row["strike"]))
        options.append(ql.BasketOption(payoff, ql.EuropeanExercise(date_of(row["expiry"]))))
        correlation = row["correlations.0.value"]
        options[-1].setPricingEngine(
            ql.Fd2dBlackScholesVanillaEngine(*pair, correlation, points, points, points // 2)
            if points
            else ql.StulzEngine(*pair, correlation)
        )
    return engine_runs(options)


def euler_cir_asian(spec, steps_a_fixing, paths=300_000):
    """A call that gives the price and the half-width of its 99% interval."""
    contract, rates, (asset,) = spec.contract, spec.rates, spec.assets.values()
    fixings = contract.averaging.fixings
    step = contract.expiry / (fixings * steps_a_fixing)

    def run():
        rng = np.random.default_rng(1)
        rate, log_price = np.full(paths, rates.initial), np.full(paths, np.log(asset.spot))
        integral, log_total = np.zeros(paths), np.zeros(paths)
        for _ in range(fixings):
            for _ in range(steps_a_fixing):
                shocks = rng.standard_normal((2, paths)) * np.sqrt(step)
                positive = np.maximum(rate, 0)
                integral += positive * step
                log_price += (positive - asset.volatility**2 / 2) * step + asset.volatility * shocks[0]
                rate += rates.mean_reversion * (rates.long_run - positive) * step
                rate += rates.volatility * np.sqrt(positive) * shocks[1]
            log_total += log_price
        paid = np.exp(-integral) * np.maximum(np.exp(log_total / fixings) - contract.payoff.strike, 0)
        return paid.mean(), 2.576 * paid.std() / np.sqrt(paths)

    return run

"""Random contracts by family, each with its true price and Greeks.

The truth is a closed form where there is one, and there one contract in five has a degenerate corner.
Contracts with dates, and arithmetic Asians, are priced by quadrature in NumPy. Under the other models,
early exercise, barriers and Asians have no better price than the grid's, so the truth is a far finer grid.
Events are priced by backward induction in NumPy.
"""

import contextlib
import functools

import induction
import numpy as np
import quadrature
import scripts

import optframe
from optframe.spec.arbitrage import surfaces_held

SPOT = 100.0
QUADRATURE_ERROR = 2e-8  # in the price. In a Greek, that over the step of its differences


def asset(rng):
    return {
        "kind": "gbm",
        "spot": SPOT,
        "volatility": rng.uniform(0.05, 0.8),
        "dividend_yield": rng.uniform(0, 0.06),
    }


def plain(rng, prefix="", **terms):
    payoff = {"kind": prefix + str(rng.choice(["call", "put"])), "strike": SPOT * np.exp(rng.normal(0, 0.2))}
    return {
        "contract": {"expiry": np.exp(rng.uniform(np.log(0.02), np.log(5))), "payoff": payoff, **terms},
        "assets": {"A": asset(rng)},
        "rates": {"kind": "flat", "rate": rng.uniform(-0.01, 0.1)},
    }


def asian(rng, mean, floating=False):
    data = plain(rng, averaging={"kind": mean, "fixings": int(rng.integers(2, 16))})
    if floating:
        data["contract"]["payoff"]["strike"] = "average"
    return data


def barrier(rng):
    kind = rng.choice(["up-and-out", "down-and-in", "double-out"])
    lower, upper = SPOT * np.exp([-rng.uniform(0.01, 0.5), rng.uniform(0.01, 0.5)])
    levels = {"up": {"level": upper}, "down": {"level": lower}, "double": {"lower": lower, "upper": upper}}
    return plain(rng, barrier={"kind": kind, "rebate": rng.choice([0, 2.0]), **levels[kind.split("-")[0]]})


def two_assets(rng, combine):
    data = plain(rng, underlyings=["A", "B"], combine=str(rng.choice(combine)))
    data["assets"]["B"] = asset(rng) | {"spot": SPOT * rng.uniform(0.7, 1)}
    data["correlations"] = [{"between": ["A", "B"], "value": rng.uniform(-0.9, 0.9)}]
    if combine == ["spread"]:
        data["contract"]["payoff"]["strike"] = rng.normal(10, 15)
    return data


def cir(rng):
    ranges = {
        "initial": (0, 0.08),
        "mean_reversion": (0.1, 2),
        "long_run": (0.01, 0.08),
        "volatility": (0, 0.4),
    }
    return plain(rng) | {"rates": {"kind": "cir"} | {name: rng.uniform(*r) for name, r in ranges.items()}}


def heston(rng):
    ranges = {
        "initial_variance": (0.01, 0.2),
        "mean_reversion": (0.2, 5),
        "long_run_variance": (0.01, 0.2),
        "vol_of_vol": (0.1, 1.2),
        "correlation": (-0.9, 0.5),
    }
    return {name: rng.uniform(*r) for name, r in ranges.items()}


def locked_heston(rng):
    """The variance is wild, and all but locked to the price."""
    correlation = rng.choice([-1, 1]) * (1 - 10 ** rng.uniform(-3, -1))
    return heston(rng) | {"kind": "heston", "vol_of_vol": rng.uniform(0.1, 2.5), "correlation": correlation}


def merton(rng):
    return {"volatility": rng.uniform(0.05, 0.5)} | jumps(rng)


def bates(rng):
    return heston(rng) | jumps(rng)


def jumps(rng):
    ranges = {"jump_intensity": (0.05, 2), "jump_mean": (-0.3, 0.1), "jump_volatility": (0.02, 0.3)}
    return {name: rng.uniform(*r) for name, r in ranges.items()}


def local_volatility(rng, smiles=None):
    """An eSSVI surface, by default of one to five smiles. ψ grows more slowly than θ, so has no arbitrage."""
    times = np.cumsum(np.exp(rng.uniform(np.log(0.03), np.log(1.5), smiles or rng.integers(1, 6))))
    forward_volatilities = rng.uniform(0.1, 0.5) * rng.uniform(0.75, 1.25, len(times))
    theta = np.cumsum(forward_volatilities**2 * np.diff(times, prepend=0))
    psi = rng.uniform(0.2, 1.0) * np.sqrt(theta / (1 + theta))
    rho = np.full(len(times), rng.uniform(-0.85, 0.3))
    lists = {"times": times, "theta": theta, "rho": rho, "psi": psi}
    return {"surface": {"kind": "essvi"} | {name: values.tolist() for name, values in lists.items()}}


def rough_table(rng, rougher=False, prefix=""):
    """A smooth smile's quotes with a little noise. One that must be bent would need its own compiling.

    A `rougher` one has higher volatilities and a later expiry, so that a step spans several of its strikes.
    """
    times, strikes = np.array([0.1, 0.25, 0.5, 1.0]), np.arange(86.0, 115.0, 4.0)
    data, moneyness, years = plain(rng, prefix), np.log(strikes / SPOT), times[:, None]
    data["contract"]["expiry"] = rng.choice([*times, rng.uniform(0.05, 1)])
    if rougher:
        data["contract"]["expiry"] = rng.uniform(0.7, 2.5)
    data["contract"]["payoff"]["strike"] = rng.uniform(85, 115)
    data["assets"]["A"]["kind"] = "local-volatility"
    del data["assets"]["A"]["volatility"]
    while True:
        smile = (
            rng.uniform(-0.3, -0.1) * moneyness / years**0.3 + rng.uniform(0, 0.6) * moneyness**2 / years**0.6
        )
        noise = rng.normal(0, rng.uniform(0, 6e-4), smile.shape)
        quotes = rng.uniform(0.18, 0.35) + 0.02 * years + smile + noise
        quotes *= rng.uniform(1, 1.8) if rougher else 1
        table = {"times": times.tolist(), "strikes": strikes.tolist(), "volatilities": quotes.tolist()}
        data["assets"]["A"]["surface"] = {"kind": "table", **table}
        with contextlib.suppress(ValueError), surfaces_held():
            optframe.Spec.model_validate(data)
            return data


def narrow(rng):
    """A butterfly as events, from a fifth of a percent to five percent wide."""
    data = plain(rng)
    strike = data["contract"].pop("payoff")["strike"]
    terms = {"strike": strike, "width": strike * np.exp(rng.uniform(np.log(1e-3), np.log(0.025)))}
    data["contract"] |= {"terms": terms, "events": [{"pay": "100 * max(1 - abs(A - strike) / width, 0)"}]}
    return data


def butterfly_of_calls(data, spec, tolerance, greeks):
    strike, width = data["contract"]["terms"].values()
    found = {}
    for side, weight in ((-1, 100 / width), (0, -200 / width), (1, 100 / width)):
        call = {"expiry": spec.contract.expiry, "payoff": {"kind": "call", "strike": strike + side * width}}
        result = optframe.price(
            optframe.Spec.model_validate(data | {"contract": call}), "analytic", None, greeks
        )
        for name, (value, accuracy) in figures(result).items():
            found[name] = found.get(name, 0) + np.array([weight * value, abs(weight) * accuracy])
    return found


def power(rng):
    """A power of the price as events, whose value comes from far up or far down."""
    data = plain(rng)
    contract = {"expiry": rng.uniform(0.1, 1.5), "events": [{"pay": "100 * (A / 100) ** exponent"}]}
    data["assets"]["A"]["volatility"] = rng.uniform(0.1, 1.0)
    return data | {"contract": contract | {"terms": {"exponent": rng.uniform(-2.5, 3.5)}}}


def lognormal_moment(data, spec, tolerance, greeks):
    held, rate, exponent = spec.assets["A"], spec.rates.rate, data["contract"]["terms"]["exponent"]
    growth = exponent * (rate - held.dividend_yield + (exponent - 1) * held.volatility**2 / 2)
    return {"price": (100 * np.exp((growth - rate) * spec.contract.expiry), 0.0)}


def under(rng, model, contract=plain):
    """A contract of that family, on an asset of the model that the function `model` is named after."""
    data = contract(rng)
    del data["assets"]["A"]["volatility"]
    data["assets"]["A"] |= {"kind": model.__name__.replace("_", "-"), **model(rng)}
    return data


def hull_white(rng, **terms):
    data = plain(rng, **terms) | {
        "correlations": [{"between": ["A", "rates"], "value": rng.uniform(-0.8, 0.8)}]
    }
    curve = {"times": [1.0, 6.0], "zero_rates": rng.uniform(-0.01, 0.06, 2).tolist()}
    process = {"mean_reversion": rng.uniform(0, 0.5), "volatility": rng.uniform(0.002, 0.03)}
    return data | {"rates": {"kind": "hull-white", **curve, **process}}


def with_dates(rng, kind, close=False):
    """A few dates of one kind. If `close`, one is from an hour to five days from today or from expiry."""
    data = plain(rng)
    contract, held = data["contract"], data["assets"]["A"]
    expiry = contract["expiry"] = np.exp(rng.uniform(np.log(0.2), np.log(3)))
    held["volatility"] = rng.uniform(0.1, 0.45)
    count = int(rng.integers(1, 7))
    dates = (expiry * (np.arange(count) + rng.uniform(0.3, 0.7, count)) / count).tolist()
    if close:
        gap = np.exp(rng.uniform(np.log(1 / 24), np.log(5))) / 365
        dates = sorted([*dates[1:-1], float(rng.choice([gap, expiry - gap]))])
    schedule = count + 1 if not close and rng.random() < 0.5 else [*dates, expiry]
    if kind == "bermudan":
        contract["exercise"] = {"kind": "bermudan", "dates": schedule}
    elif kind == "barrier":
        side = rng.choice([-1, 1])
        level = SPOT * np.exp(side * rng.uniform(0.005, 0.3))
        name = "up-and-out" if side > 0 else "down-and-out"
        contract["barrier"] = {"kind": name, "level": level, "monitoring": schedule}
    else:
        held["dividends"] = [{"time": time, "amount": rng.uniform(0.3, 3)} for time in dates]
    if kind == "american":
        contract["exercise"], contract["payoff"]["kind"] = "american", "call"
        held["dividend_yield"], data["rates"]["rate"] = 0.0, rng.uniform(0.005, 0.1)
    return data


def of_events(rng, shapes, close=False, smile=False):
    market = plain(rng)
    held = market["assets"]["A"]
    if smile:
        del held["volatility"]
        held |= {"kind": "local-volatility", **local_volatility(rng, smiles=3)}
    else:
        held["volatility"] = rng.uniform(0.1, 0.45)
    return scripts.contract(rng, market, shapes, close)


EVENTS = {
    "scripts": functools.partial(of_events, shapes=[scripts.autocall, scripts.memory, scripts.counter]),
    "choices": functools.partial(of_events, shapes=[scripts.holders_choice, scripts.issuers_choice]),
    "smile-autocall": functools.partial(of_events, shapes=[scripts.autocall], smile=True),
}
EVENTS |= {f"close-{name}": functools.partial(make, close=True) for name, make in EVENTS.items()}

WITH_DATES = {
    "dividends": functools.partial(with_dates, kind="dividends"),
    "american-dividends": functools.partial(with_dates, kind="american"),
    "bermudan": functools.partial(with_dates, kind="bermudan"),
    "discrete-barrier": functools.partial(with_dates, kind="barrier"),
}
WITH_DATES |= {f"close-{name}": functools.partial(make, close=True) for name, make in WITH_DATES.items()}

BY_FINER_GRID = {
    "local-volatility-barrier": functools.partial(under, model=local_volatility, contract=barrier),
    "local-volatility-american": functools.partial(
        under, model=local_volatility, contract=functools.partial(plain, exercise="american")
    ),
}

BY_FINER_PLANE = {
    "heston-american": functools.partial(
        under, model=heston, contract=functools.partial(plain, exercise="american")
    ),
    "hull-white-bermudan": functools.partial(hull_white, exercise={"kind": "bermudan", "dates": 6}),
    "local-volatility-asian": functools.partial(
        under, model=local_volatility, contract=functools.partial(asian, mean="arithmetic")
    ),
}

UNDER_MODELS = {
    "heston": functools.partial(under, model=heston),
    "heston-locked": functools.partial(under, model=locked_heston),
    "merton": functools.partial(under, model=merton),
    "bates": functools.partial(under, model=bates),
    "hull-white": hull_white,
    "local-volatility": functools.partial(under, model=local_volatility),
    "local-volatility-digital": functools.partial(
        under, model=local_volatility, contract=functools.partial(plain, prefix="digital-")
    ),
    "rough-table": rough_table,
    "rougher-table": functools.partial(rough_table, rougher=True),
    "rougher-digital": functools.partial(rough_table, rougher=True, prefix="digital-"),
    **BY_FINER_GRID,
    **BY_FINER_PLANE,
}

LOGNORMAL = {
    "european": plain,
    "digital": functools.partial(plain, prefix="digital-"),
    "american": functools.partial(plain, exercise="american"),
    "geometric-asian": functools.partial(asian, mean="geometric"),
    "floating-asian": functools.partial(asian, mean="geometric", floating=True),
    "arithmetic-asian": functools.partial(asian, mean="arithmetic"),
    "barrier": barrier,
    "best-worst": functools.partial(two_assets, combine=["best-of", "worst-of"]),
    "spread": functools.partial(two_assets, combine=["spread"]),
    "cir": cir,
    **WITH_DATES,
}

AWKWARD = {"narrow": narrow, "power": power}
_FORMULAS = {"narrow": butterfly_of_calls, "power": lognormal_moment}

FAMILIES = LOGNORMAL | UNDER_MODELS | EVENTS | AWKWARD


def corners(data):
    """Each degenerate value that this contract can take, as a dotted path and the value."""
    found = [("contract.expiry", x) for x in (0.0, 1e-6, 1e-3, 20.0)]
    found += [("assets.A.volatility", x) for x in (0.0, 1e-5, 0.01, 1.5)]
    found += [("assets.A.spot", x) for x in (1e-3, 20.0)]
    if data["contract"]["payoff"]["strike"] != "average":
        found += [("contract.payoff.strike", x) for x in (0.0, SPOT, 4 * SPOT)]
    if data["rates"]["kind"] == "flat":
        found += [("rates.rate", x) for x in (0.0, -0.03, data["assets"]["A"]["dividend_yield"])]
    else:
        found += [("rates.volatility", 1e-9), ("rates.initial", 0.0)]
    return found + [("correlations.0.value", x) for x in (-1.0, 1.0, 0.99) if "correlations" in data]


def draw(family, rng):
    """A contract's raw data, and its spec."""
    data = FAMILIES[family](rng)
    spec = optframe.Spec.model_validate(data)
    if _quadrature_for(family) is None and family in LOGNORMAL and rng.random() < 0.2:
        options = corners(data)
        spec = optframe.replace(spec, dict([options[rng.integers(len(options))]]))
    return data, spec


def size_of(family, spec):
    return 1.0 if family.endswith("digital") else max(held.spot for held in spec.assets.values())


def figures(result):
    """The price and the first asset's Greeks by name, each as its value and its bound."""
    found = {"price": (result.price, result.error)}
    if result.greeks is not None:
        for name in ("delta", "gamma", "vega", "vanna", "volga", "theta", "rho"):
            value, bound = getattr(result.greeks, name), getattr(result.greek_errors, name)
            while isinstance(value, dict):
                value, bound = value["A"], bound["A"]
            if value is not None:
                found[name] = value, bound
    return found


def truth(family, data, spec, tolerance, greeks):
    """As `figures`, for the true values and their accuracy."""
    if family in _FORMULAS:
        return _FORMULAS[family](data, spec, tolerance, greeks)
    if family in EVENTS:
        return induction.with_greeks(data, greeks)
    if family in BY_FINER_PLANE:  # each level of which costs eight times the last
        return figures(optframe.price(spec, "finite-difference", 50 * tolerance, greeks))
    if (method := _quadrature_for(family)) is None:
        solver = "finite-difference" if family in BY_FINER_GRID else "analytic"
        return figures(optframe.price(spec, solver, tolerance, greeks))
    contract, held = data["contract"], data["assets"]["A"]
    dates = [each["time"] for each in held.get("dividends", [])] + [contract["expiry"] / 16]
    for part, field in (("exercise", "dates"), ("barrier", "monitoring")):
        if isinstance(contract.get(part), dict) and isinstance(contract[part][field], list):
            dates += contract[part][field]
    found = quadrature.with_greeks(method, data, min(dates), greeks)
    width = SPOT * held["volatility"] * min(dates) ** 0.5
    scales = {
        "price": 1,
        "delta": width,
        "gamma": width**2 / 10,
        "theta": min(dates),
        "vega": 0.02,
        "rho": 0.02,
    }
    return {
        name: (x, QUADRATURE_ERROR * (1 / scales[name] + 5 * abs(x) * (name != "price")))
        for name, x in found.items()
    }


def _quadrature_for(family):
    if family == "arithmetic-asian":
        return quadrature.arithmetic_asian
    return quadrature.dated if family in WITH_DATES else None

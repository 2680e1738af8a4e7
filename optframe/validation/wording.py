"""A spec's contract and model in plain sentences, for a reader who does not know its format."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from optframe.spec.combine import Basket, Spread
from optframe.spec.deal import RATES
from optframe.spec.editing import as_data
from optframe.spec.exercise import Bermudan
from optframe.spec.gbm import GBM
from optframe.spec.model import Part
from optframe.spec.payoffs import Digital
from optframe.spec.rates import FlatRate
from optframe.spec.root import Spec
from optframe.validation import facts

_MOST_LISTED = 8
_PERCENTAGES = ("volatility", "dividend_yield", "zero_rates", "initial", "long_run")


def contract_in_words(given: Spec) -> str:
    spec = facts.plain(given)
    sentences = [f"{_option(spec)}, which expires in {_years(spec.contract.expiry)}.", *_terms(spec)]
    if given.valuation_date is not None:
        sentences.append(f"Times are in years from {given.valuation_date}, by {given.day_count}.")
    if given.contract.quantity != 1:
        sentences.append(f"The position is {given.contract.quantity:g} of them.")
    return " ".join(sentences)


def model_in_words(given: Spec) -> str:
    spec, sentences = facts.plain(given), []
    for name, asset in spec.assets.items():
        model = "geometric Brownian motion" if isinstance(asset, GBM) else f"the {asset.kind} model"
        parameters = _fields(asset, "spot", "dividends")
        sentences.append(f"{name} stands at {asset.spot:g} and follows {model}, with {parameters}.")
        if asset.pays_cash and asset.dividends:
            paid = _listed([f"{each.amount:g} after {_years(each.time)}" for each in asset.dividends])
            sentences.append(f"It pays cash dividends of {paid}.")
    if isinstance(spec.rates, FlatRate):
        sentences.append(f"The interest rate is {100 * spec.rates.rate:g}%, continuously compounded.")
    else:
        sentences.append(f"Interest rates follow the {spec.rates.kind} model, with {_fields(spec.rates)}.")
    for name, currency in spec.currencies.items():
        sentences.append(f"The rates of {name} have {_fields(currency.rates)}.")
    if spec.currencies:
        sentences.append(f"The market's own currency is {spec.currency}, and it pays in {spec.paid_in}.")
    if (spread := spec.contract.funding_spread) is not None:
        sentences.append(f"Its payments are discounted at a further {100 * spread:g}%.")
    for correlation in spec.correlations:
        pair = " and ".join("the short rate" if name == RATES else name for name in correlation.between)
        sentences.append(f"The correlation between {pair} is {correlation.value:g}.")
    return " ".join(sentences)


def _option(spec: Spec) -> str:
    """The opening phrase, such as "A European call on A, struck at 100"."""
    payoff, subject = facts.payoff_of(spec), _subject(spec)
    if not isinstance(payoff, Part):
        return f"A contract of events on {subject}"
    style = spec.contract.exercise.kind.capitalize()
    opening = f"{'An' if style == 'American' else 'A'} {style} {payoff.kind.replace('-', ' ')} on {subject}"
    if not facts.known_payoff(spec):
        return f"{opening}, with {_fields(payoff)}"
    strike = f"{dict(payoff)['strike']:g}" if facts.fixed_strike(spec) else "the average"
    return f"{opening}, struck at {strike}" + (
        f" and paying {payoff.cash:g}" if isinstance(payoff, Digital) else ""
    )


def _subject(spec: Spec) -> str:
    """What the payoff is on, such as "the average of A" or "A less B"."""
    names, combine = list(spec.underlyings), spec.contract.combine
    if isinstance(combine, Basket):
        shares = [f"{weight:g} × {name}" for weight, name in zip(combine.weights, names, strict=True)]
        subject = f"a basket of {_listed(shares)}"
    elif isinstance(combine, Spread):
        subject = " less ".join(names)
    else:
        subject = (
            _listed(names) if combine is None else f"the {combine.kind.replace('-', ' ')} {_listed(names)}"
        )
    return f"the average of {subject}" if spec.contract.averaging and facts.fixed_strike(spec) else subject


def _terms(spec: Spec) -> Iterator[str]:
    """Yields a sentence for each further term: exercise dates, average, barrier, state and events."""
    contract = spec.contract
    if isinstance(contract.exercise, Bermudan):
        yield f"It may be exercised {_schedule(contract.exercise.dates)}, and at expiry."
    if averaging := contract.averaging:
        past = f", with past fixings of {_value(averaging.past_fixings)}" if averaging.past_fixings else ""
        yield f"The average is {averaging.kind}, and is taken {_schedule(averaging.fixings)}{past}."
    if barrier := contract.barrier:
        ways = zip(("falls to", "rises to"), barrier.levels, strict=True)
        crossing = " or ".join(f"{way} {level:g}" for way, level in ways if level is not None)
        effect = "starts only" if barrier.knocks_in else "ends"
        yield f"It {effect} if the price {crossing}, which is watched {_schedule(barrier.monitoring)}."
        if barrier.rebate:
            when = "at expiry if it never starts" if barrier.knocks_in else "at that moment"
            yield f"A rebate of {barrier.rebate:g} is paid {when}."
    data = as_data(contract)
    for table, opening in (("terms", "Its terms are"), ("state", "Its state today is")):
        if data.get(table):
            yield f"{opening} {_listed([f'{name} = {_value(x)}' for name, x in data[table].items()])}."
    yield from map(_event, data.get("events", ()))


def _event(event: Mapping[str, Any]) -> str:
    """One event as a sentence: when, on what condition, and what it does."""
    when = _schedule(event["dates"]).capitalize() if "dates" in event else "At expiry"
    payment = f"{event.get('pay', 0)}" + (" at expiry" if event.get("paid") else "")
    actions = [f"sets {name} to {text}" for name, text in event.get("set", {}).items()]
    if "choice" in event:
        actions.insert(0, f"may be ended by the {event['choice']} for {payment}")
    elif "pay" in event:
        actions.insert(0, f"pays {payment}")
    condition = f", if {event['when']}," if "when" in event else ""
    return f"{when}{condition} it {_listed(actions + ['ends'] * event.get('end', False))}."


def _schedule(schedule: Any) -> str:
    """A schedule in words. It is "continuous", a count of even dates, or a list of times in years."""
    if isinstance(schedule, str):
        return "continuously"
    if isinstance(schedule, int):
        return f"on {schedule} evenly spaced dates" if schedule > 1 else "at expiry"
    if len(schedule) > _MOST_LISTED:
        return f"on {len(schedule)} dates from {schedule[0]:.4g} to {_years(schedule[-1])}"
    return (
        f"after {_listed([f'{time:.4g}' for time in schedule])} years" if schedule else "on no further date"
    )


def _years(time: float) -> str:
    return "1 year" if time == 1 else f"{time:.4g} years"


def _fields(part: BaseModel, *left_out: str) -> str:
    """A part's fields and their values as a list in words, but for those `left_out`."""
    fields = {name: value for name, value in as_data(part).items() if name not in ("kind", *left_out)}
    named = [
        f"{name.replace('_', ' ')} {_value(value, name in _PERCENTAGES)}" for name, value in fields.items()
    ]
    return _listed(named) if named else "no parameters"


def _value(value: object, percent: bool = False) -> str:
    """A field's value in words: a curve, a table, a list or a number."""
    if isinstance(value, Mapping) and value.keys() == {"times", "values"}:
        return f"{_value(value['values'], percent)} to {_value(value['times'])} years"
    if isinstance(value, Mapping):
        return f"of kind {value['kind']}" if "kind" in value else "as in the spec"
    if isinstance(value, list | tuple):
        few = len(value) <= _MOST_LISTED
        return f"({', '.join(_value(x, percent) for x in value)})" if few else f"({len(value)} values)"
    return str(value) if not isinstance(value, float) else f"{100 * value:g}%" if percent else f"{value:g}"


def _listed(items: list[str]) -> str:
    """Joins the items as "a, b and c", and counts those past `_MOST_LISTED`."""
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 1], f"{len(items) - _MOST_LISTED + 1} more"]
    *rest, last = items
    return f"{', '.join(rest)} and {last}" if rest else last

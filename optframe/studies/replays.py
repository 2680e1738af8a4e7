"""Runs a contract through a history, real or made up, with no market."""

import os
import warnings
from collections.abc import Mapping
from datetime import date
from itertools import combinations
from typing import Any

import polars as pl

from optframe.errors import OptframeWarning, SpecError, shown
from optframe.live.cautions import split_cautions
from optframe.live.diary import Source
from optframe.live.opening import refuse_a_written_past, with_initial_prices
from optframe.live.record import past_dates, state_names
from optframe.live.replaying import Horizon, Replay, replayed
from optframe.plots.canvas import canvas
from optframe.plots.replay import draw_replay
from optframe.spec.calendars import day_of
from optframe.spec.contract_dates import first_day
from optframe.spec.editing import as_data, changed
from optframe.spec.history import History, HistorySource
from optframe.spec.loading import MarketSource, as_history, as_market, built, read_toml
from optframe.spec.root import Spec
from optframe.spec.schedules import written_out

_COLUMNS = {"date": pl.Date, "paid": pl.Date, "amount": pl.Float64, "ends": pl.Boolean}


def replay(
    spec: Spec | str | os.PathLike[str],
    history: HistorySource | None = None,
    *,
    plot: str | os.PathLike[str] | None = None,
    market: MarketSource | None = None,
    changes: Mapping[str, Any] | None = None,
) -> pl.DataFrame:
    """What the contract does on those closes, from its `start` until it ends or they do.

    There is a row for each date on which something happens: `date`, `paid`, `amount`, `ends`, and then the
    closes and the state. No choice is taken. `history` is by default the market's or the spec's own, and
    `changes` replaces values by dotted path. `plot` names a PNG or SVG file to draw it in.
    """
    with canvas(plot) as figure:
        terms = _without_market(spec, history, market, changes or {})
        names, clock = terms.underlyings, terms.clock
        contract = with_initial_prices(written_out(terms.contract, names, clock), names)
        refuse_a_written_past(terms.contract, contract.events)
        source, first = Source.of(terms.history, names), first_day(contract)
        if not (days := source.days_between(first, date.max)):
            raise SpecError(f"history: {source.lack(0, first)}")
        horizon = Horizon(days[-1], lambda when: day_of(when) <= days[-1])
        found = replayed(contract, clock, source, horizon, every_day=True)
        last = found.day(found.reached - 1)
        for note in (*source.notes(), *found.notes, *split_cautions(source, first, last)):
            warnings.warn(note, OptframeWarning, stacklevel=2)
        if figure is not None:
            draw_replay(figure, found, names, terms.name)
    return _frame(found, names)


def _without_market(
    spec: Any, history: HistorySource | None, market: MarketSource | None, changes: Mapping[str, Any]
) -> Spec:
    """The contract on its first day, in a stand-in market that nothing reads."""
    if not isinstance(spec, Spec | str | os.PathLike):
        raise SpecError(f"expected a Spec or a spec's path, not {shown(spec)}")
    file = "" if isinstance(spec, Spec) else os.fspath(spec)
    data = as_data(spec) if isinstance(spec, Spec) else read_toml(file)
    if (loaded := as_market(market)) is not None:
        data |= as_data(loaded.model_copy(update={"assets": {}, "name": None}))
    data = changed(data, changes)
    if (closes := as_history(data.get("history") if history is None else history)) is None:
        raise SpecError("history: missing. Give the closes as --history FILE, or as `history` in the spec")
    if not isinstance(data.get("contract"), dict):
        raise SpecError(f"{file}: contract: missing. Add the [contract] table")
    contract: dict[str, Any] = data["contract"]
    names = _underlyings(data, closes)
    first_close = min((each.days[0].item() for each in closes.closes.values()), default=None)
    start = contract.get("start") or data.get("valuation_date") or first_close
    if (
        "start" not in contract
        and isinstance(years := contract.get("expiry"), int | float)
        and 0 < years <= 100
    ):
        # A replay needs dates, so an expiry in years becomes a tenor from `start`.
        months = 12.0 * years
        contract = {**contract, "expiry": f"{months:.0f}m" if months.is_integer() else f"{365 * years:.0f}d"}
    stand_ins = {
        "contract": {**contract, "start": start, "underlyings": contract.get("underlyings") or names},
        "valuation_date": start,
        "history": closes,
        "assets": {name: {"kind": "gbm", "spot": 1.0, "volatility": 0.2} for name in names},
        "rates": {"kind": "flat", "rate": 0.0},
        "correlations": [{"between": list(pair), "value": 0.0} for pair in combinations(names, 2)],
        "solver": {},
    }
    data = {field: value for field, value in data.items() if field not in ("as_of", "currencies")}
    data["currency"] = contract.get("currency")
    try:
        return built(data | stand_ins, {}, None, file)
    except SpecError as problem:
        if "start" in contract or "start" not in str(problem):
            raise
        raise SpecError(f"{problem}\nThe spec has no contract.start, so it was run from {start}") from None


def _underlyings(data: Mapping[str, Any], history: History) -> list[str]:
    """The underlyings that the contract lists, or else the spec's one asset, or else the history's one."""
    if isinstance(listed := data["contract"].get("underlyings"), list) and listed:
        return list(map(str, listed))
    names = list(assets if isinstance(assets := data.get("assets"), dict) else history.closes)
    if len(names) != 1:
        raise SpecError(f"contract.underlyings: missing. List those used, from: {', '.join(names[:20])}")
    return names


def _frame(found: Replay, names: tuple[str, ...]) -> pl.DataFrame:
    """The replay as a table. A close or a state whose name is taken gets the prefix `price.` or `state.`."""
    schema: dict[str, Any] = dict(_COLUMNS)
    for table, own in (("price", names), ("state", state_names(found, names))):
        schema |= {f"{table}.{name}" if name in schema else name: pl.Float64 for name in own}
    rows = [
        (row.day, row.paid, row.amount, row.ends, *row.prices.values(), *row.state.values())
        for row in past_dates(found, names)
    ]
    return pl.DataFrame(rows, schema, orient="row")

"""Adds the pieces' risks up into tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from optframe.books.outcome import OK
from optframe.pricing.rows import Floats, Indices
from optframe.risks.exposures import COLUMNS
from optframe.risks.ladders import Bucket
from optframe.risks.pieces import PieceRisk
from optframe.risks.positions import Exchange
from optframe.risks.scenarios import Scenarios
from optframe.spec.deal import RATES

MEASURES = ("value", "delta", "gamma", "vega", "theta", "rho")
UNKNOWN = "(unknown)"
_COUNTS = ("trades", "missing")


@dataclass(frozen=True)
class Risk:
    """A book's risk, as polars frames. `missing` counts the trades that a figure lacks, since they failed.

    A trade's price and Greeks are in its own currency, and every other figure is in the book's.
    """

    trades: pl.DataFrame
    """What `price_book` gives with Greeks, and `change.NAME` for each named scenario."""
    underlyings: pl.DataFrame
    """The value and the Greeks of each underlying, with their errors, and a smile's `sticky`."""
    total: pl.DataFrame
    """One row, for the whole book. It has no delta or gamma, which do not add up across assets."""
    vega: pl.DataFrame
    """By `underlying` and `years`."""
    rho: pl.DataFrame
    """By `years`, and by `currency` if the book depends on the rates of any but its own."""
    grid: pl.DataFrame
    """The book's `value`, its `change` and that change's `error`, by move of `spot` and `volatility`."""
    scenarios: pl.DataFrame
    """The same for each named `scenario`."""
    smile: pl.DataFrame = field(default_factory=pl.DataFrame)
    """`vega` by `underlying`, `years` and `strike`, which is null where the model has no smile to split."""
    correlations: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The `sensitivity` to the correlation of `first` and `second`, per 1.00."""
    dividends: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The `sensitivity` to a parallel shift of each `underlying`'s yield, per 1.00."""
    cross_gamma: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The `gamma` to the spots of `first` and `second`. Each pair stands once."""
    var: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The `value_at_risk` and the `expected_shortfall` at each `level`, over that many `days`, as losses."""
    past_days: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The book's `change` under the moves of each past `date`, the worst first."""
    currency: str | None = None
    """The book's, if its market names one."""
    desk: Risk | None = None
    """The same tables in a trader's units, as the page and the terminal show them."""
    funding: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The `sensitivity` to the funding spreads of the trades on each `underlying`, per 1.00."""
    currencies: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The `rho` to the rates of each `currency`. It is empty if the book depends on its own alone."""

    def __repr__(self) -> str:
        from optframe.risks.display import headline

        return f"<Risk of {headline(self)}. {table_names(self, TABLES)}>"

    def _repr_html_(self) -> str:
        from optframe.risks.text import notebook_html

        return notebook_html(self)


TABLES = tuple(table.name for table in fields(Risk) if table.type == "pl.DataFrame")


class Part(NamedTuple):
    """A piece's risk, with the book's rows that it priced and the underlyings that it is totalled under."""

    rows: Indices
    names: Sequence[str]
    risk: PieceRisk
    route: Sequence[Exchange] = ()
    """The exchange rates that its values were converted at, each with its spot in the unit of its delta."""

    @property
    def assets(self) -> list[str]:
        """The names of the assets that have a vega: the underlyings, and then a quanto's exchange rates."""
        return [*self.names, *list(self.risk.vegas)[len(self.names) :]]


def table_names(holder: object, names: Sequence[str]) -> str:
    """Lists those of the holder's tables that have rows, for its `repr`."""
    return f"Tables: {', '.join(name for name in names if getattr(holder, name).height)}"


def error_of(measure: str) -> str:
    """The name of the column that holds the measure's error."""
    return "error" if measure == "value" else f"{measure}_error"


def added_up(
    trades: pl.DataFrame,
    parts: list[Part],
    failed_on: pl.Series,
    scenarios: Scenarios,
    dates: Sequence[date],
    currency: str | None,
) -> Risk:
    """Sums the parts' risks into the book's tables.

    `failed_on` is the underlying of each trade that has no price, joined by commas if it has several. `dates`
    are those of the past scenarios, and `currency` is the book's.
    """
    parts = sorted(parts, key=lambda part: part.rows[0])  # so that no sum depends on who finished first
    underlyings = _by_underlying(parts, failed_on)
    summed = [name for measure in ("value", "vega", "theta", "rho") for name in (measure, error_of(measure))]
    total = underlyings.select(pl.col(summed).sum()).select(
        pl.lit(trades.height, pl.Int64).alias("trades"),
        pl.lit((trades["status"] != OK).sum(), pl.Int64).alias("missing"),
        pl.all(),
    )
    outcomes = _outcomes(parts, trades.height, len(scenarios))
    moves = {name: [getattr(cell, name) for cell in scenarios.grid] for name in ("spot", "volatility")}
    names, count = pl.Series("scenario", list(scenarios.named), pl.String), len(scenarios.named)
    vegas = [pair for part in parts for pair in zip(part.assets, part.risk.vegas.values(), strict=True)]
    rho, by_currency = _rhos(parts, currency)
    cells = pl.DataFrame(moves, dict.fromkeys(moves, pl.Float64))
    past = pl.DataFrame({"date": dates}, {"date": pl.Date}).hstack(outcomes.tail(len(dates)).drop("value"))
    tables = {
        "underlyings": underlyings,
        "total": total,
        "vega": _ladder("vega", [(name, split.by_tenor) for name, split in vegas]).drop("strike"),
        "rho": rho,
        "currencies": by_currency,
        "grid": cells.hstack(outcomes.slice(count, cells.height)),
        "scenarios": names.to_frame().hstack(outcomes.head(count)),
        "smile": _ladder("vega", [(name, split.by_strike) for name, split in vegas]),
        "past_days": past.sort("change", "date"),
        **{table: _exposures(table, parts) for table in COLUMNS},
    }
    # A solver with no bound leaves NaN in every sum of errors that it enters.
    named: dict[str, Any] = {name: table.fill_nan(None) for name, table in tables.items()}
    return Risk(trades, **named, currency=currency)


def _by_underlying(parts: list[Part], failed_on: pl.Series) -> pl.DataFrame:
    """The table of value and Greeks by underlying, with its counts of trades and of those that failed.

    A trade on several assets gives each its Greeks, and has its value, theta and rho under all jointly.
    """
    records = [record for part in parts for record in _records(part)]
    for label, count in failed_on.fill_null(UNKNOWN).value_counts().iter_rows():
        records += [
            {"underlying": name, "trades": count, "missing": count}
            for name in dict.fromkeys([label, *label.split(", ")])
        ]
    numbers = [name for measure in MEASURES for name in (measure, error_of(measure))]
    schema = {
        "underlying": pl.String,
        **dict.fromkeys(_COUNTS, pl.Int64),
        **dict.fromkeys(numbers, pl.Float64),
        "sticky": pl.String,
    }
    sums_or_null = (pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in numbers)
    sticky = pl.col("sticky").drop_nulls().unique().sort().str.join(" and ").replace("", None)
    table = (
        pl.DataFrame(records, schema).group_by("underlying").agg(pl.col(_COUNTS).sum(), *sums_or_null, sticky)
    )
    return table.sort(pl.col("underlying") == UNKNOWN, pl.col("underlying").str.contains(", "), "underlying")


def _records(part: Part) -> Iterator[dict[str, Any]]:
    """Yields what one part adds to the table by underlying, counting a trade once under each name."""
    sums, assets = part.risk.greeks.sum(axis=2).T.tolist(), len(part.names)

    def record(name: str, count: int, **places: int) -> dict[str, Any]:
        """A record whose measures are read from those `places` in `PieceRisk.greeks`."""
        found = {"underlying": name, "trades": count}
        for measure, place in places.items():
            found[measure], found[error_of(measure)] = sums[place]
        return found

    count = len(part.rows)
    yield record(
        ", ".join(part.names), count if assets > 1 else 0, value=0, rho=2 * assets + 1, theta=2 * assets + 2
    )
    for k, name in enumerate(part.names):
        greeks = record(name, count, delta=1 + k, vega=1 + assets + k, gamma=2 * assets + 3 + k)
        yield greeks | {"sticky": part.risk.sticky[k]}
    for name, split in list(part.risk.vegas.items())[assets:]:  # a quanto's exchange rates
        vega, error = np.sum(
            [(bucket.value, bucket.error) for bucket in split.by_tenor], axis=(0, 2)
        ).tolist()
        counted = 0 if any(name == each.name for each in part.route) else count
        yield {"underlying": name, "trades": counted, "vega": vega, "vega_error": error}
    for names, figures in _conversion_greeks(part):
        if len(set(names)) == 1:  # cross gammas have a table of their own
            greek, (value, error) = "delta" if len(names) == 1 else "gamma", figures.tolist()
            counted = count if greek == "delta" and names[0] not in part.names else 0
            yield {"underlying": names[0], "trades": counted, greek: value, error_of(greek): error}


def _conversion_greeks(part: Part) -> Iterator[tuple[tuple[str, ...], Floats]]:
    """Yields the deltas and gammas that come of converting a part's value to the book's currency.

    Each is the names of its one or two spots, with its sum and error. A value V, converted at X to the power
    p, has the further delta p·V / X and gamma p·(p − 1)·V / X². The rest is the product rule.
    """

    def summed(figures: Floats, factor: Floats) -> Floats:
        return np.array([(figures[0] * factor).sum(), (figures[1] * np.abs(factor)).sum()])

    value = part.risk.greeks[:, 0]
    for place, (name, power, spot) in enumerate(part.route):
        yield (name,), summed(value, power / spot)
        yield (name, name), summed(value, power * (power - 1) / spot**2)
        for k, asset in enumerate(part.names):
            yield (name, asset), summed(part.risk.greeks[:, 1 + k], (1 + (asset == name)) * power / spot)
        for other in part.route[:place]:
            yield (name, other.name), summed(value, power * other.power / (spot * other.spot))


def _ladder(greek: str, ladders: list[tuple[str, list[Bucket]]]) -> pl.DataFrame:
    """Sums named ladders into one table by `underlying`, `years` and `strike`, without the empty buckets."""
    places = ("years", "strike")
    schema = {"underlying": pl.String, **dict.fromkeys((*places, greek, "error"), pl.Float64)}
    frames = [pl.DataFrame(schema=schema)]
    for name, buckets in ladders:
        years, values, errors, strikes = zip(*buckets, strict=True)
        strike = None if strikes[0] is None else np.concatenate(strikes)
        columns = (name, np.concatenate(years), strike, np.concatenate(values), np.concatenate(errors))
        frames.append(pl.DataFrame(dict(zip(schema, columns, strict=True)), schema))
    table = _summed(pl.concat(frames).with_columns(pl.col(places).round(9)), ["underlying", *places])
    return table.filter((pl.col(greek) != 0) | (pl.col("error") != 0))


def _rhos(parts: list[Part], home: str | None) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The ladder of rho, and its sum in each currency. A trade that names no currency is in the book's."""
    ladders = [(code or home or "", x.by_tenor) for part in parts for code, x in part.risk.rhos.items()]
    ladder = _ladder("rho", ladders).select("years", "rho", "error", currency="underlying")
    by_currency = _summed(ladder.select("currency", "rho", "error"), ["currency"])
    if (ladder["currency"] == (home or "")).all():
        return ladder.drop("currency"), by_currency.clear()
    return ladder, by_currency


def _exposures(table: str, parts: list[Part]) -> pl.DataFrame:
    """The book's totals for one table of exposures: correlations, dividends, cross gamma or funding.

    A row's key is an asset or a pair. A pair is in alphabetical order, with the short rate last, however each
    trade wrote it. A funding spread belongs to a whole trade, so its key names all the trade's underlyings.
    """
    *keys, measure = COLUMNS[table]
    records = []
    for part in parts:
        names = (*part.assets, RATES)
        for exposure, figures in part.risk.exposures:
            if exposure.table == table:
                own = sorted((names[k] for k in exposure.assets), key=lambda name: (name == RATES, name))
                own = [", ".join(part.names)] if table == "funding" else own
                value, error = figures.sum(axis=1).tolist()  # over the part's trades
                records.append((*own, value, error))
        if table == "cross_gamma":
            # Converting a currency adds deltas and gammas too, of which only the mixed ones belong here.
            for spots, figures in _conversion_greeks(part):
                if len(set(spots)) == 2:
                    records.append((*sorted(spots), *figures.tolist()))
    schema = {**dict.fromkeys(keys, pl.String), measure: pl.Float64, "error": pl.Float64}
    return _summed(pl.DataFrame(records, schema, orient="row"), keys)


def _summed(frame: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    return frame.group_by(keys).agg(pl.all().sum()).sort(keys)


def _outcomes(parts: list[Part], trades: int, scenarios: int) -> pl.DataFrame:
    """The book's `value`, `change` and `error` in each scenario, and how many trades are `missing` there."""
    sums: Floats = sum((part.risk.totals for part in parts), np.zeros((scenarios, 4)))
    today, change, error, priced = sums.T
    missing = trades - priced.astype(np.int64)
    return pl.DataFrame({"value": today + change, "change": change, "error": error, "missing": missing})

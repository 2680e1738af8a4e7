"""Each vendor's download gives the quotes that went into it, with its spot, date and exercise."""

import io
from datetime import UTC, date, datetime

import pandas as pd
import polars as pl
import pytest

import simulated_chains as simulated
from optframe import DataError
from optframe.chains.reading import read_chain
from optframe.tables.reader import read_with_repeats

QUOTES = simulated.quotes()
LONG = QUOTES.select("type", "strike", "expiry", "bid", "ask")
FACTS = {"spot": 100, "valuation_date": "2026-01-30"}


@pytest.fixture
def read(tmp_path):
    def read(source, name="chain.csv", columns=None, **given):
        if isinstance(source, str):
            (tmp_path / name).write_text(source)
            source = tmp_path / name
        return read_chain(read_with_repeats(source, {}), given, columns)

    return read


def assert_holds(chain, quotes=QUOTES, scale=1):
    found, expected = (frame.sort("years", "strike", "type") for frame in (chain.contracts, quotes))
    assert found.select("type", "expiry").equals(expected.select("type", "expiry"))
    assert found["years"].to_list() == pytest.approx(expected["years"].to_list(), abs=1e-12)
    for name in ("strike", "bid", "ask"):
        assert found[name].fill_null(0).to_list() == pytest.approx((scale * expected[name]).to_list())
    assert chain.usable.sum() == (quotes["bid"] > 0).sum()


def test_the_chain_that_ships_is_the_simulated_one():
    assert simulated.SHIPPED.read_text() == simulated.cboe(QUOTES)


def test_cboe(read):
    chain = read("\n" + simulated.cboe(QUOTES))
    assert_holds(chain)
    assert (chain.name, chain.spot, chain.exercise) == ("DEMO", 100, "european")
    assert (chain.valuation_date, chain.expiry_time) == (simulated.TODAY, "16:00")
    assert chain.contracts["symbol"][1] == "DEMO260220P00088000"
    assert "spot 100, from the title" in chain.notes
    assert read(simulated.cboe(QUOTES, title="Demo Inc")).exercise == "american"


@pytest.mark.parametrize(
    "when",
    [
        "January 30, 2026 at 4:31 PM EST",
        "February 1, 2026 at 10:00 AM EST",
        "January 30, 2026 at 1:00 PM PST",
        "30 de enero de 2026, 22:00 GMT+1",
    ],
)
def test_a_download_after_the_close_is_of_the_close(read, when):
    assert read(simulated.cboe(QUOTES, when=when)).valuation_date == simulated.TODAY


def test_cboes_older_title(read):
    body = simulated.cboe(QUOTES).split("\n", 2)[2]
    chain = read("DEMO (Demo Inc),100.00,-0.27,\nJan 30 2026 @ 19:06 ET,Bid,99,Ask,101\n" + body)
    assert (chain.spot, chain.valuation_date) == (100, simulated.TODAY)


def test_spx_settles_at_the_open_and_its_weeklies_at_the_close(read):
    first = QUOTES.filter(expiry=simulated.EXPIRIES[0])
    weeklies = simulated.cboe(first, "SPXW").split("\n", 3)[3]
    chain = read(simulated.cboe(first, "SPX", "S&P 500") + weeklies)
    assert (chain.name, chain.exercise) == ("SPX", "european")
    assert sorted(set(chain["years"] * 365)) == pytest.approx([21 - 6.5 / 24, 21])


def test_cboe_through_pandas(read):
    assert_holds(read(pd.read_csv(io.StringIO(simulated.cboe(QUOTES)), skiprows=2), **FACTS))


def test_yfinance_is_of_its_last_trade_and_not_of_its_download(read):
    chain = read(simulated.yfinance(QUOTES).write_csv())
    assert_holds(chain)
    assert (chain.spot, chain.valuation_date, chain.exercise) == (100, simulated.TODAY, "american")


def test_nse(read):
    first = QUOTES.filter(expiry=simulated.EXPIRIES[0])
    text, name = simulated.nse(first, 2000), "option-chain-ED-NIFTY-20-Feb-2026 (1).csv"
    assert '"2,00,000.00"' in text
    chain = read(text, name, valuation_date=date(2026, 1, 30))
    assert_holds(chain, first, 2000)
    assert (chain.name, chain.spot, chain.exercise, chain.expiry_time) == ("NIFTY", None, "european", "15:30")
    with pytest.raises(DataError, match="Give --valuation-date"):
        read(text, name)
    with pytest.raises(DataError, match="keep the name of NSE's download"):
        read(text, valuation_date="2026-01-30")


def test_deribit_is_converted_from_coin(read):
    chain = read(simulated.deribit(QUOTES).write_csv())
    assert_holds(chain, scale=1000)
    assert (chain.name, chain.spot, chain.exercise) == ("BTC", 100_000, "european")
    assert chain.valuation_date == datetime(2026, 1, 30, 8, tzinfo=UTC)


def test_deribits_export_has_no_spot_and_two_sizes(read):
    rows = simulated.deribit(QUOTES).select("instrument_name", "bid_price", "ask_price").rows()
    text = "Instrument,Size,IV Bid,Bid,Mark,Ask,IV Ask,Size\n"
    text += "".join(f"{name},1,50,{bid or '-'},0,{ask},50,2\n" for name, bid, ask in rows)
    chain = read(text, valuation_date="2026-01-30")
    assert chain.spot == pytest.approx(100_000, rel=2e-3)
    assert "first forward" in chain.warnings[0]


def test_long_tables(read):
    vendor = LONG.rename({"type": "cp_flag", "expiry": "exdate", "bid": "best_bid", "ask": "best_offer"})
    assert_holds(chain := read(vendor.with_columns(quote_date=pl.lit("2026-01-30"), underlying_price=100)))
    assert (chain.valuation_date, chain.expiry_time) == (date(2026, 1, 30), None)
    assert "taken as european" in chain.warnings[0]
    assert_holds(read(LONG.rename({"bid": "Geld"}), columns={"geld": "bid"}, **FACTS))
    in_years = read(LONG.with_columns(expiry=QUOTES["years"]))
    assert (in_years.valuation_date, in_years["years"].tolist()) == (None, QUOTES["years"].to_list())


def test_sides_named_in_the_columns(read):
    names = ["expiration", "strike", "C_BID", "C_ASK", "P_BID", "P_ASK"]
    assert_holds(read(pl.DataFrame(simulated.side_by_side(QUOTES), names, orient="row"), **FACTS))


def test_one_day_of_several_is_chosen(read):
    days = pl.concat(LONG.with_columns(date=pl.lit(day)) for day in ("2026-01-29", "2026-01-30"))
    with pytest.raises(DataError, match="several days, from 2026-01-29 to 2026-01-30"):
        read(days)
    statuses = read(days, **FACTS).status.tolist()
    assert set(statuses[: LONG.height]) == {"quoted on another day"}
    assert "quoted on another day" not in statuses[LONG.height :]


def test_every_quote_that_is_left_out_has_its_reason(read):
    rows = {
        "XYZ260320C00100000,call,100,1,2": "ok",
        "XYZ260320C00100000,call,100,0,2": "no bid",
        "XYZ260320C00100000,call,100,1,": "no ask",
        "XYZ260320C00100000,call,100,3,2": "crossed: the bid is above the ask",
        "XYZ260320C00100000,call,100,#REF!,2": "bid is the spreadsheet error #REF!",
        "XYZ260320C00100000,call,100,1": "the row has 4 cells",
        "XYZ260116C00100000,call,100,1,2": "expired: no time is left",
        "XYZ1260320C00100000,call,100,1,2": "an adjusted contract",
        "XYZ,stock,100,1,2": "type is neither call nor put",
    }
    chain = read("symbol,type,strike,bid,ask\n" + "\n".join(rows), **FACTS)
    assert [status[: len(start)] for status, start in zip(chain.status, rows.values(), strict=True)] == [
        *rows.values()
    ]


@pytest.mark.parametrize(
    ("table", "given", "message"),
    [
        (LONG.drop("ask"), FACTS, "no column for ask"),
        (LONG.drop("type"), FACTS, "no column for type"),
        (LONG.clear(), FACTS, "no quotes"),
        (LONG.with_columns(bid=0.0), FACTS, "336 × no bid"),
        (LONG.with_columns(bid="ask", ask="bid"), FACTS, "× crossed"),
        (LONG.with_columns(expiry=(QUOTES["years"] * 365).round()), FACTS, "look like days"),
        (LONG.with_columns(underlying="type"), FACTS, "several underlyings"),
        (LONG, {"valuation_date": "2030-01-01"}, "expired"),
        (LONG, {"valuation_date": "01/02/2026"}, "Write it as 2026-01-30"),
        (LONG, FACTS | {"spot": -1}, "spot is -1"),
        (LONG, FACTS | {"rate": 5}, "0.05 for 5%"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_chain_that_cannot_be_read_says_what_it_lacks(read, table, given, message):
    with pytest.raises(DataError, match=message):
        read(table, **given)


def test_an_empty_exercise_column_says_nothing(read):
    quotes = simulated.yfinance(QUOTES).with_columns(exercise=pl.lit(None, pl.String))
    assert read(quotes.write_csv()).exercise == "american"

"""Books as brokers and data vendors write them."""

import io
import warnings
from datetime import date

import polars as pl
import pytest

import optframe
from optframe.books.symbols import read_symbols
from support import SPECS, black_scholes, call

pytestmark = pytest.mark.filterwarnings("ignore::optframe.OptframeWarning")

TODAY = {"valuation_date": date(2026, 3, 2)}
YEARS = 109 / 365  # to 19 June
CALL, PUT = (black_scholes(s, strike=k, expiry=YEARS)["price"] for s, k in ((1, 115), (-1, 90)))
MARKET = optframe.Market(
    **TODAY,
    assets={"ACME": call().assets["ACME"], "BRK.B": optframe.GBM(spot=120, volatility=0.3)},
    rates=optframe.FlatRate(rate=0.04),
)
ON_BRK = black_scholes(spot=120, strike=115, expiry=YEARS, volatility=0.3, dividend_yield=0)["price"]


@pytest.fixture
def book(tmp_path):
    """Prices CSV text, and gives the frame and the warnings."""

    def priced(text, template=TODAY, **options):
        (tmp_path / "book.csv").write_text(text)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            frame = optframe.price_book(tmp_path / "book.csv", template and call(template), **options)
        return frame, "\n".join(
            str(warning.message) for warning in caught if warning.category is optframe.OptframeWarning
        )

    return priced


@pytest.mark.parametrize(
    "text",
    [
        "Option Type,Strike Price,Exp Date\nCall,115,2026-06-19\nPut,90,2026-06-19",
        "CP,Strike,Exp (Expiry),Maturity (days)\nc,115,6/19/2026,109\np,90,6/19/2026,109",
        "cp_flag,strike_price,exdate\nC,115,20260619\nP,90,20260619",
        "Put/Call,STRIKE_PRC,Exp. Date,strike\nCE,1,19-Jun-2026,115\nPE,1,19-Jun-2026,90",
        "right,Exercise Price,expiration,Position\nC,115,46192,Long\nP,90,46192,Long",
    ],
)
def test_the_usual_names_are_read_and_said(book, text):
    frame, said = book(text)
    assert frame["price"].to_list() == pytest.approx([CALL, PUT])
    assert f"columns taken: {text.partition(',')[0]!r} for type" in said


def test_a_vendors_file_needs_no_template(book):
    text = "put_call,K,expiration,quote_date,underlying_price,IV (%),Risk-Free Rate,Div Yield,Qty\n"
    frame, _ = book(text + "put,90,2026-06-19,2026-03-02,100,25,4%,0.015,-3", None)
    assert frame["price"][0] == pytest.approx(-3 * PUT)


def test_two_candidates_are_a_question_that_column_settles(book, tmp_path, cli):
    text = "Art,Strike Price,Exercise Price,Maturity\nP,90,1,2026-06-19"
    with pytest.raises(optframe.DataError, match="'Strike Price' and 'Exercise Price' could each be strike"):
        book(text)
    assert book(text, columns={"art": "type", "Exercise Price": ""})[0]["price"][0] == pytest.approx(PUT)
    options = ["--template", SPECS / "european-call.toml", "--set", "valuation_date=2026-03-02"]
    options += ["--column", "Art=type", "--column", "Strike Price=contract.payoff.strike", "--format", "csv"]
    status, out, err = cli("book", tmp_path / "book.csv", *options)
    assert (status, pl.read_csv(io.StringIO(out))["price"][0]) == (0, pytest.approx(PUT))
    assert "columns taken: 'Maturity' for expiry" in err


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Basis": "strik"}, "Did you mean 'strike'"),
        ({"Bases": "strike"}, "has no column 'Bases'. Did you mean 'Basis'"),
        ({"Basis": "strike", "id": "Strike"}, "both given as strike"),
        ({"Basis": "contracts.strike"}, "Did you mean 'contract'"),
        (["Basis=strike"], "expected a dict"),
    ],
)
def test_a_wrong_choice_of_column_is_refused(book, columns, expected):
    with pytest.raises(optframe.DataError, match=expected):
        book("id,Basis\n1,90", columns=columns)


def test_a_vendors_units_are_not_taken_for_ours(book):
    frame, said = book("strike_price,Maturity,Multiplier\n115000,1,100\n115,30,100")
    assert ("thousandths" in frame["status"][0], frame["status"][1]) == (True, "ok")
    assert "Maturity is a number, read as years" in said
    assert "'Multiplier' is passed through" in said
    assert "thousandths" in book("symbol\nACME 260619C115000")[0]["status"][0]


def test_an_exact_name_wins_and_says_over_what(book):
    frame, said = book("Type,Call/Put,strike\nVanilla,Put,90")
    assert frame["status"][0].startswith("Type: unknown kind 'vanilla'")
    assert "'Type' is taken for type, and not 'Call/Put'. To use that, give --column 'Call/Put=type'" in said


def test_implied_reads_the_same_names():
    quotes = {"cp_flag": ["P"], "Strike Price": [90], "Exp Date": ["2026-06-19"], "Kurs": [PUT], "IV": [9.0]}
    frame = optframe.implied_volatility(
        quotes | {"root": ["ACME"]}, market=MARKET, columns={"Kurs": "market_price"}
    )
    assert frame["implied_volatility"][0] == pytest.approx(0.25)
    symbols = {"contractSymbol": ["ACME260619P00090000"], "lastPrice": [PUT]}
    assert optframe.implied_volatility(symbols, call(TODAY))["implied_volatility"][0] == pytest.approx(0.25)
    with pytest.raises(optframe.DataError, match="could each be market_price"):
        optframe.implied_volatility(symbols | {"mark": [1.0]}, call(TODAY))


@pytest.mark.parametrize(
    ("symbol", "root", "strike"),
    [
        ("XYZ   260619C00115000", "XYZ", 115),
        ("XYZ260619C00115100", "XYZ", 115.1),
        ("O:xyz260619c00000500", "XYZ", 0.5),
        ("XYZ1  260619C00115000", "XYZ1", 115),
        ("BRK.B 260619 C 00115000", "BRK.B", 115),
        (".XYZ260619C115", "XYZ", 115),
        (" -XYZ260619C115.5", "XYZ", 115.5),
        ("XYZ20260619C00115000", "XYZ", 115),
        ("XYZ_061926C115", "XYZ", 115),
        ("XYZ 06/19/2026 115.00 C", "XYZ", 115),
        ("XYZ US 6/19/26 C115 Equity", "XYZ", 115),
        ("XYZ 19JUN26 115 C", "XYZ", 115),
        ("BTC-19JUN26-100000-C", "BTC", 100_000),
        ("XRP_USDC-19JUN26-1d9-C", "XRP_USDC", 1.9),
        ("XYZ 6/19/2026 Call $1,150.00", "XYZ", 1150),
        ("XYZ Jun 19 '26 $115 Call", "XYZ", 115),
        ("CALL (XYZ) XYZ CORP JUN 19 26 $115 (100 SHS)", "XYZ", 115),
        ("BTC-USD-260619-100000-C", "BTC", 100_000),
        ("CALL XYZ 06/19/26 115", "XYZ", 115),
        ("XYZ 100 (Weeklys) 19 JUN 26 115 CALL", "XYZ", 115),
    ],
)
def test_the_spellings_of_an_option_symbol(symbol, root, strike):
    read = read_symbols(pl.Series([symbol, "XYZ", None, "XYZ261319C00115000"])).rows()
    assert read == [(root, "call", strike, date(2026, 6, 19)), *[(None,) * 4] * 3]


def test_symbols_give_the_terms_that_a_row_does_not(book):
    frame, said = book("Symbol,Quantity\nACME  260619C00115000,2\nACME260619P00090000,-1\nACME,300\nCash,9")
    assert frame["price"].to_list() == [pytest.approx(2 * CALL), pytest.approx(-PUT), 30_000, None]
    assert "Symbol is no option symbol" in frame["status"][3]
    assert "type, strike, expiry: read from the option symbols in 'Symbol'" in said
    text = "id,Type,strike,expiry\nACME260619C00001000,Margin,115,\nACME270101C00090000,put,,2026-06-19"
    assert book(text)[0]["price"].to_list() == pytest.approx([CALL, PUT])


def test_a_book_that_sets_no_term_is_told_so(book):
    assert "no column sets any term of the contract" in book("Basispreis,spot\n115,100")[1]
    assert "no column sets any term of the contract" in book("quantity\n2")[1]
    assert book("spot\n90\n100")[1] == ""


@pytest.mark.parametrize(
    "text",
    [
        "symbol,type,strike,expiry,quantity\nACME,call,115,2026-06-19,1\nACME,,,,300",
        "symbol,type,strike,expiry,quantity\nXYZ,call,115,2026-06-19,1\nXYZ,--,--,--,300",
        "Symbol,Quantity,Type\n -ACME260619C115,1,Margin\nACME,300,Margin",
        "type,strike,expiry,quantity\ncall,115,2026-06-19,1\nStock,,,300",
        "Sec Type,right,strike,expiry,qty\nOPT,C,115,2026-06-19,1\nSTK,,0,,300",
    ],
)
def test_shares_are_valued_as_shares(book, text):
    frame, _ = book(text, greeks=True)
    assert frame["price"][0] == pytest.approx(CALL)
    found = frame.select("solver", "price", "error", "delta", "gamma", "vega", "theta", "rho").row(1)
    assert found == ("shares", 30_000, 0, 300, 0, 0, 0, 0)


@pytest.mark.parametrize(
    "text",
    [
        "symbol,type,strike,expiry\nACME,call,115,1\nTotal,,,",
        "symbol,type,strike,expiry\nACME,call,115,1\nACME,,,2026-06-19",
        "type,strike,quantity\ncall,115,1\n,,300",
        "symbol,Asset Class,type,strike\nACME,option,call,115\nACME,future,,",
        "symbol,type,strike\nACME,call,115\nACME Jun 115 Call,,",
    ],
)
def test_a_row_with_no_terms_is_never_the_templates_option(book, text):
    frame, _ = book(text)
    assert frame["price"].is_null().to_list() == [False, True]
    assert "type and strike are empty" in frame["status"][1]


def test_the_template_does_not_complete_a_total_or_a_vendors_row(book):
    frame, _ = book("id,type,strike,expiry\nTOTAL,call,115,2026-06-19\n7,,115,2026-06-19\nTotal,,230,")
    assert frame["price"].to_list() == [pytest.approx(CALL), pytest.approx(CALL), None]
    assert "the row is a total" in frame["status"][2]
    frame, _ = book("cp_flag,strike_price,exdate\nC,115,20260619\n,90,20260619\nP,,20260619")
    assert frame["status"].to_list() == ["ok", "cp_flag is empty", "strike_price is empty"]


def test_each_row_is_priced_on_its_own_underlying(book):
    text = "symbol,qty\nACME260619C00115000,1\nBRKB260619C00115000,1\nBRK/B,2\nOTHER260619C00115000,1"
    frame, _ = book(text, None, market=MARKET)
    assert frame["price"].to_list() == [pytest.approx(CALL), pytest.approx(ON_BRK), 240, None]
    assert "'OTHER' is no asset" in frame["status"][3]
    assert book(text)[0]["price"].to_list() == [pytest.approx(CALL), None, None, None]
    frame, _ = book(
        "underlying,spot,type,strike,expiry\nBRK.B,,call,115,2026-06-19\nACME,90,call,115,1", market=MARKET
    )
    expected = [ON_BRK, black_scholes(spot=90, strike=115, expiry=1)["price"]]
    assert frame["price"].to_list() == pytest.approx(expected)
    with pytest.raises(optframe.DataError, match="does not say which asset each row is on"):
        book("type,strike,expiry\ncall,115,1", None, market=MARKET)


def test_a_market_of_one_asset_needs_only_the_terms(book):
    market = optframe.Market(**TODAY, assets=call().assets, rates=call().rates)
    frame, said = book("type,strike,expiry,Stock Price\ncall,115,2026-06-19,1", None, market=market)
    assert frame["price"][0] == pytest.approx(CALL)
    assert "'Stock Price' is passed through" in said


def test_the_last_day_of_a_book(book):
    text, now = "strike,expiry\n100,2025-09-16\n100,2025-09-18", {"valuation_date": "2025-09-16T14:30:00"}
    frame, said = book(text, now)
    assert "A bare date is the start of its day" in frame["status"][0]
    assert "row 2: expiry: 2025-09-18 is close" in said
    expected = [black_scholes(strike=100, expiry=hours / 24 / 365)["price"] for hours in (1.5, 49.5)]
    frame, said = book(text, now, expiry_time="16:00")
    assert (frame["price"].to_list(), said) == (pytest.approx(expected), "")
    by_row = "strike,expiry,expiry_time\n100,2025-09-16,4:00 PM\n100,2025-09-18,16:00"
    assert book(by_row, now)[0]["price"].to_list() == pytest.approx(expected)
    asian = now | {"contract.averaging": {"kind": "geometric", "fixings": ["2025-09-18"]}}
    assert book("strike,expiry\n100,2025-09-18", asian, expiry_time="16:00")[0]["price"][0] == pytest.approx(
        expected[1]
    )


def test_a_type_that_is_a_class_of_asset_gives_way(book):
    text = "Symbol,Type,Call/Put,Strike Price,Exp Date,Qty\n"
    text += "ACME,Equity Option,Put,90,2026-06-19,-2\nACME,Equity,,,,3"
    assert book(text)[0]["price"].to_list() == pytest.approx([-2 * PUT, 300])
    assert book("Symbol,Type\nACME260619P00090000,Index Option")[0]["price"][0] == pytest.approx(PUT)


def test_a_quantity_under_wide_brackets_and_with_its_sign_behind(book):
    assert book("Symbol,Qty（Quantity）\nACME260619P00090000,3-")[0]["price"][0] == pytest.approx(-3 * PUT)


def test_a_statement_below_its_summary(book):
    text = "Account Type,Ending Value\nSample,1000\n,\nSymbol/CUSIP,Description,Quantity,Price\nOptions,,,\n"
    text += ",PUT (ACME) ACME CORP JUN 19 26 $90 (100 SHS),4,2.02\nACME,ACME CORP COM,10,100\nSubTotal,,,\n"
    frame, _ = book(text, None, market=MARKET)
    assert frame["price"].to_list() == [None, pytest.approx(4 * PUT), 1000, None]


POSITIONS = "Symbol,Qty,Mult\nACME,300,\nACME260619C00115000,-3,100\nACME260619P00090000,2,10"


def test_a_multiplier_is_for_the_options_alone(book):
    frame, said = book(POSITIONS, multiplier=100)
    assert frame["price"].to_list() == pytest.approx([30_000, -300 * CALL, 200 * PUT])
    assert "counts as one unit" not in said
    frame, said = book(POSITIONS + "\nACME260619P00090000,2,", multiplier="mult")
    assert frame["price"].to_list()[:3] == pytest.approx([30_000, -300 * CALL, 20 * PUT])
    assert ("Mult is no positive number" in frame["status"][3], "--multiplier" in said) == (True, False)
    assert book("type,strike,expiry\nput,90,2026-06-19", multiplier="50")[0]["price"][0] == pytest.approx(
        50 * PUT
    )
    for wrong in (0, -100, "nan", "Lots", True):
        with pytest.raises(optframe.DataError, match="multiplier"):
            book(POSITIONS, multiplier=wrong)


def test_listed_options_without_a_multiplier_or_an_exercise_are_pointed_out(book):
    assert "give --multiplier 100" in (said := book(POSITIONS)[1])
    assert "2 rows from row 2: priced as European" in said
    assert "give --multiplier 100" in book("type,strike,expiry,Contracts\nput,90,2026-06-19,2")[1]
    assert book("type,strike,expiry,quantity\nput,90,2026-06-19,2")[1] == ""


def test_risk_takes_a_multiplier(tmp_path):
    (tmp_path / "book.csv").write_text(POSITIONS)
    found = optframe.risk(
        tmp_path / "book.csv", market=MARKET, multiplier="Mult", spots=[0.1], volatilities=[0]
    )
    deltas = [black_scholes(s, strike=k, expiry=YEARS)["delta"] for s, k in ((1, 115), (-1, 90))]
    assert found.underlyings["delta"][0] == pytest.approx(300 - 300 * deltas[0] + 20 * deltas[1])


@pytest.mark.parametrize(
    "text",
    [
        "symbol\nACME1 260619C00115000",
        "underlying,symbol\nACME,ACME1 260619C00115000",
        "underlying_symbol,root,type,strike,expiry\nACME,ACME1,call,115,2026-06-19",
    ],
)
def test_an_adjusted_root_is_not_priced_as_the_plain_one(book, text):
    assert "ACME1 is an adjusted contract" in book(text)[0]["status"][0]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("symbol,spot\nACME1 260619C00115000,90\nACME1 260619C00115000,", "ACME1 is an adjusted contract"),
        ("underlying,strike,spot\nACME,115,90\nBETA,115,", "the spot is empty"),
        ("underlying,strike,spot,volatility\nACME,115,90,0.2\nBETA,115,,0.2", "the spot is empty"),
    ],
)
def test_an_empty_spot_is_not_taken_from_another_stock(book, text, complaint):
    frame = book(text)[0]
    assert frame["price"].is_null().to_list() == [False, True]
    assert complaint in frame["status"][1]


def test_an_adjusted_root_is_priced_on_an_asset_of_its_own(book):
    market = MARKET.model_copy(update={"assets": {**MARKET.assets, "ACME1": MARKET.assets["BRK.B"]}})
    assert book("symbol\nACME1 260619C00115000", None, market=market)[0]["price"][0] == pytest.approx(ON_BRK)


def test_deribits_quotes_are_in_coin_unless_they_are_in_dollars():
    roots, units = ("BTC", "SOL_USDC", "ETH"), (100, 0.1, 0.1)
    book = {
        "instrument_name": [f"{root}-19JUN26-1150-C" for root in roots],
        "mark_price": [CALL / unit for unit in units],
        "valuation_date": "2026-03-02T08:00:00",
    } | {"spot": 1000, "rate": 0.04, "dividend_yield": 0.015}
    assert optframe.implied_volatility(book)["implied_volatility"].to_list() == pytest.approx([0.25] * 3)
    frame = optframe.price_book(book | {"volatility": 0.25})
    assert frame["difference"].to_list() == pytest.approx([0] * 3, abs=1e-9)

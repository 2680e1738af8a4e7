"""Estimates agree with other methods, whichever way the history was saved."""

import json
import statistics
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from scipy import stats

import optframe
from optframe import DataError, estimate

DATA = Path(__file__).parents[2] / "specs" / "data"
DAYS = np.busday_offset("2018-01-02", np.arange(60)).tolist()
SHOCKS = np.random.default_rng(1).normal(0, 0.01, (60, 2)) @ [[1, 0.6], [0, 1.5]]
A, B = (np.array([1500, 40]) * np.exp(SHOCKS.cumsum(axis=0))).round(2).T
VOLATILITY_A, VOLATILITY_B = (statistics.stdev(np.diff(np.log(prices))) * 252**0.5 for prices in (A, B))
CORRELATION = statistics.correlation(np.diff(np.log(A)), np.diff(np.log(B)))
TBILL = [line.rstrip("%").split(",") for line in (DATA / "tbill.csv").read_text().split()[1:]]


def saved(folder, header, line, name="A.csv", step=1):
    rows = [line.format(d=d, a=a, b=b, half=a / 2) for d, a, b in zip(DAYS, A, B, strict=True)]
    (folder / name).write_text("\n".join([header, *rows[::step]]), encoding="utf-8")
    return folder / name


def assert_finds_a(found):
    assert found.assets["A"] == {"kind": "gbm", "spot": A[-1], "volatility": pytest.approx(VOLATILITY_A)}
    assert (found.sample.rows, found.sample.periods_per_year) == (60, 252)


def assert_finds_both(found):
    assert_finds_a(found)
    assert found.assets["B"]["volatility"] == pytest.approx(VOLATILITY_B)
    assert found.correlations == [{"between": ["A", "B"], "value": pytest.approx(CORRELATION)}]


@pytest.mark.parametrize(
    ("header", "line", "step"),
    [
        ("Date,Open,High,Low,Close,Adj Close,Volume", "{d.month}/{d.day}/{d.year},1,2,3,{a},{half},9", 1),
        ("Date,Close/Last,Volume,Open,High,Low", "{d:%m/%d/%Y},${a},9,$1,$2,$3", -1),
        ("Price,Close,High,Volume\nTicker,A,A,A\nDate,,,", "{d},{a},1,9", 1),
        ("Date,Open,Close,Dividends,Stock Splits", "{d} 00:00:00-05:00,1,{a},0,0", 1),
        ("observation_date,A\n2018-01-01,.", "{d},{a}", 1),
        ('"Date","Price","Open","Change %"', '"{d:%b %d, %Y}","{a:,}","1","0.5%"', -1),
        ("Share history\n\nTAG;KURS A;CLOSE", "{d:%d.%m.%Y};1;{a}", 1),
    ],
    ids=["yahoo", "nasdaq", "yfinance", "yfinance-history", "fred", "thousands", "title"],
)
def test_exports_of_one_asset(tmp_path, header, line, step):
    found = estimate(saved(tmp_path, header, line, step=step))
    assert_finds_a(found)
    assert found.warnings == []


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Date,A,B", "{d},{a},{b}"),
        (",A,B", "{d},{a},{b}"),
        ("date,Ticker,close", "{d},A,{a}\n{d},B,{b}"),
        (
            "Price,Adj Close,Adj Close,Close,Close,Low,Low\nTicker,A,B,A,B,A,B\nDate,,,,,,",
            "{d},{half},{b},{a},{b},1,1",
        ),
        ("Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,", "{d},1,{a},1,{b}"),
        ("Index,A.Close,A.Adjusted,B.Close,B.Volume", "{d},{a},{half},{b},9"),
    ],
    ids=["wide", "unnamed-dates", "long", "yfinance", "yfinance-by-ticker", "quantmod"],
)
def test_layouts_of_two_assets(tmp_path, header, line):
    assert_finds_both(estimate(saved(tmp_path, header, line)))


def test_frames_and_workbooks(tmp_path):
    columns = pd.MultiIndex.from_product([["Close"], ["A", "B"]])
    assert_finds_both(estimate(pd.DataFrame(np.c_[A, B], pd.to_datetime(DAYS), columns)))
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"default_date_format": "d/m/yy"}) as workbook:
        sheet = workbook.add_worksheet()
        for place, column in enumerate((["Date", *DAYS], ["A", *A], ["B", *B])):
            sheet.write_column(2, place, column)
    assert_finds_both(estimate(tmp_path / "a.xlsx"))


def test_files_are_aligned_on_dates_not_rows(tmp_path):
    first = saved(tmp_path, "Date,Close\n2017-12-29,1", "{d} 16:00,{a}")
    second = saved(tmp_path, "Date,Close\n2018-01-06,1\n2018-01-13,null", "{d},{b}", "B.csv", step=-1)
    assert_finds_both(estimate(first, second))


def test_returns_come_from_the_adjusted_close_and_the_spot_from_the_close():
    found = estimate({"date": DAYS, "close": A, "adj_close": B})
    assert found.assets["asset"] == {"kind": "gbm", "spot": A[-1], "volatility": pytest.approx(VOLATILITY_B)}
    assert found.sample.series["asset"].column == "adj_close"


def test_simple_returns_between_two_dates():
    found = estimate(
        {"date": DAYS, "A": A, "B": B}, returns="simple", start=DAYS[5], end=str(DAYS[50]), columns=["b"]
    )
    assert found.assets["B"]["volatility"] == pytest.approx(
        statistics.stdev(B[6:51] / B[5:50] - 1) * 252**0.5
    )
    assert (list(found.assets), found.assets["B"]["spot"], found.sample.rows) == (["B"], B[50], 46)


@pytest.mark.parametrize(
    ("step", "periods"), [("D", 365), ("B", 252), ("W", 52), ("ME", 12), ("QS", 4), ("h", 8760)]
)
def test_the_frequency_comes_from_the_dates(step, periods):
    dates = pd.date_range("2001-01-01", periods=600, freq=step)
    found = estimate({"date": dates, "A": np.tile(A, 10)})
    assert found.sample.periods_per_year == periods


def test_standard_errors_match_the_scatter_of_fat_tailed_samples():
    shocks = np.random.default_rng(2).laplace(0, 0.01, (1500, 40)) + np.random.default_rng(3).laplace(
        0, 0.01, (1500, 1)
    )
    prices = np.exp(shocks.cumsum(axis=0))
    found = estimate(
        {
            "date": np.busday_offset("2001-01-01", np.arange(1500)),
            **{f"S{i}": prices[:, i] for i in range(40)},
        }
    )
    draws = np.random.default_rng(4).laplace(0, 0.01, (3, 400, 1499))
    first, second = draws[0] + draws[2], draws[1] + draws[2]
    errors = found.standard_errors
    assert errors["assets.S0.volatility"] == pytest.approx(first.std(axis=1).std() * 252**0.5, rel=0.15)
    assert errors["correlations.S0.S1"] == pytest.approx(
        stats.pearsonr(first, second, axis=1)[0].std(), rel=0.15
    )


def test_a_split_a_gap_and_a_total_are_flagged():
    (warning,) = estimate({"date": DAYS, "A": np.r_[A[:30], A[30:] / 4]}).warnings
    assert f"on {DAYS[30]}, which looks like a 4-for-1 split" in warning
    assert "long gap" in estimate({"date": DAYS[:20] + DAYS[40:], "A": A[:40]}).warnings[0]
    assert "'Total'" in estimate({"date": [*DAYS, "Total"], "A": [*A, 9e4]}).warnings[0]


def test_the_fragment_completes_a_spec():
    found = estimate(DATA / "simulated-prices.csv")
    rates = estimate(DATA / "tbill.csv", model="cir")
    contract = '[contract]\nunderlyings = ["ALFA", "BRAVO"]\nexpiry = 2\ncombine = "spread"\n'
    contract += 'payoff = {kind="call", strike=4}\n'
    spec = optframe.Spec.model_validate(tomllib.loads(contract + found.to_toml() + rates.to_toml()))
    for name, truth in (("ALFA", 0.25), ("BRAVO", 0.15)):
        assert (
            abs(spec.assets[name].volatility - truth) < 3 * found.standard_errors[f"assets.{name}.volatility"]
        )
    assert spec.rates.initial == 0.0012
    assert json.loads(found.model_dump_json())["correlations"][0]["between"] == ["ALFA", "BRAVO"]
    odd = 'a "b"\n\x7f.c'
    assert list(tomllib.loads(estimate({"date": DAYS, odd: A}).to_toml())["assets"]) == [odd]


@pytest.mark.parametrize(
    ("method", "expected"),
    [("least-squares", [0.031778, 0.036550, 0.063230]), ("likelihood", [0.039718, 0.039847, 0.066660])],
)
def test_cir_on_treasury_bills(method, expected):
    found = estimate(DATA / "tbill.csv", model="cir", method=method)
    fitted = [found.rates[name] for name in ("mean_reversion", "long_run", "volatility")]
    assert fitted == pytest.approx(expected, abs=1e-6)
    assert not found.feller.holds


@pytest.mark.parametrize("method", ["least-squares", "likelihood"])
def test_cir_recovers_simulated_parameters_with_the_errors_of_theory(method):
    kappa, theta, sigma, step, count = 0.8, 0.05, 0.1, 1 / 52, 5200
    scale = sigma**2 * (1 - np.exp(-kappa * step)) / (4 * kappa)
    rng, rates = np.random.default_rng(5), [theta]
    while len(rates) < count:
        centre = rates[-1] * np.exp(-kappa * step) / scale
        rates.append(scale * rng.noncentral_chisquare(4 * kappa * theta / sigma**2, centre))
    found = estimate(
        {"date": np.datetime64("1920-01-05") + 7 * np.arange(count), "r": rates}, model="cir", method=method
    )
    years = count * step
    theory = {
        "mean_reversion": (kappa, (2 * kappa / years) ** 0.5),
        "long_run": (theta, sigma / kappa * (theta / years) ** 0.5),
        "volatility": (sigma, sigma / (2 * count) ** 0.5),
    }
    for name, (truth, error) in theory.items():
        assert abs(found.rates[name] - truth) < 3 * error
        assert found.standard_errors[f"rates.{name}"] == pytest.approx(error, rel=0.25)
    assert found.feller.holds


def test_rates_in_percent_or_as_fractions():
    dates, percent = [row[0] for row in TBILL], np.array([float(row[1]) for row in TBILL])

    def long_run(table, **options):
        return estimate(table, model="cir", method="least-squares", **options).rates["long_run"]

    assert long_run({"date": dates, "rate": percent / 100}) == pytest.approx(0.036550, abs=1e-6)
    assert long_run({"DATE": dates, "TB3MS": percent}) == pytest.approx(0.036550, abs=1e-6)
    for table in ({"date": dates, "rate": percent / 10}, {"DATE": dates, "TB3MS": percent / 100}):
        with pytest.raises(DataError, match=r"ambiguous.*--rate-units percent"):
            long_run(table)
    assert long_run({"date": dates, "rate": percent / 10}, rate_units="percent") == pytest.approx(
        0.003655, abs=1e-6
    )


def test_a_percent_sign_speaks_only_for_its_own_cell():
    dates, fractions = [row[0] for row in TBILL], [str(float(row[1]) / 100) for row in TBILL]
    with pytest.raises(DataError, match="ambiguous"):
        estimate({"DATE": [*dates, None], "TB3MS": [*fractions, "5%"]}, model="cir")
    mixed = {"date": dates, "rate": [f"{TBILL[0][1]}%", *fractions[1:]]}
    found = estimate(mixed, model="cir", method="least-squares")
    assert found.rates["long_run"] == pytest.approx(0.036550, abs=1e-6)
    assert any("only some cells of 'rate' have a % sign" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"date": DAYS, "A": [*A[:9], "12x", *A[10:]]}, {}, r"row 10 \(2018-01-15\): A is '12x'"),
        ({"date": [*DAYS[:9], "soon", *DAYS[10:]], "A": A}, {}, "row 10: date is 'soon'"),
        ({"date": DAYS, "A": -A}, {}, "needs positive values"),
        ({"date": DAYS, "A": 5}, {}, "no volatility"),
        ({"date": DAYS[:30] * 2, "A": A}, {}, "two values on 2018-01-02"),
        ({"A": A * 20, "B": B}, {}, "no column of dates"),
        ({"date": DAYS, "Open": A, "High": A, "Low": A}, {}, "--column"),
        ({"date": DAYS, "A": A}, {"columns": ["C"]}, "no column 'C'"),
        ({"date": DAYS, "A": A}, {"start": date(2019, 1, 1)}, "0 usable"),
        ({"date": DAYS, "A": A}, {"end": "01/02/2018"}, "not a clear date"),
        ({"date": DAYS, "A": A}, {"returns": "logs"}, "Did you mean 'log'"),
        ({"date": DAYS, "A": A}, {"method": "likelihood"}, "does not apply"),
        (
            {"date": np.datetime64("2018-01-01") + np.timedelta64(20, "D") * np.arange(60), "A": A},
            {},
            "--periods-per-year",
        ),
        ({"date": DAYS, "A": A / 1e5, "B": B / 1e3}, {"model": "cir"}, "one history"),
        ({"date": DAYS, "r": 1.05 ** np.arange(60) * B / 1e4}, {"model": "cir"}, "do not revert"),
    ],
)
def test_refusals_name_the_cause(table, options, message):
    with pytest.raises(DataError, match=message):
        estimate(table, **options)

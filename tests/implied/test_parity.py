"""Parity gives back the curves that a chain was simulated from, and `implied` its volatilities."""

import numpy as np
import polars as pl
import pytest

import optframe
import simulated_chains as simulated
from optframe.chains.reading import read_chain
from optframe.implied.parity import find_forwards
from optframe.tables import read_table
from support import black_scholes, words_in

QUOTES = simulated.quotes()


def forwards_of(quotes, **given):
    table = read_table(quotes.select("type", "strike", "bid", "ask", expiry="years"))
    return find_forwards(read_chain(table, {"spot": 100} | given))


def binomial_american(sign, strikes, years, volatility=0.3, rate=0.05, dividend_yield=0.02, steps=400):
    """Cox, Ross and Rubinstein's tree, averaged over an even and an odd count of steps."""
    values = []
    for count in (steps, steps + 1):
        up = np.exp(volatility * np.sqrt(years / count))
        chance = (np.exp((rate - dividend_yield) * years / count) - 1 / up) / (up - 1 / up)
        value = np.zeros((count + 2, len(strikes)))
        for step in range(count, -1, -1):
            held = np.exp(-rate * years / count) * (chance * value[1:] + (1 - chance) * value[:-1])
            value = np.maximum(held, sign * (100 * up ** np.arange(-step, step + 1, 2)[:, None] - strikes))
        values.append(value[0])
    return np.mean(values, axis=0)


@pytest.fixture(scope="module")
def american():
    strikes = np.arange(80.0, 125, 2.5)
    parts = [
        pl.DataFrame(
            {"type": kind, "strike": strikes, "years": t, "mid": binomial_american(sign, strikes, t)}
        )
        for t in (0.3, 0.8, 1.6)
        for kind, sign in (("call", 1), ("put", -1))
    ]
    return pl.concat(parts).with_columns(bid=pl.col("mid") - 0.02, ask=pl.col("mid") + 0.02)


def test_the_curves_survive_stale_quotes():
    stale = pl.Series(np.random.default_rng(1).random(QUOTES.height) < 0.07) * 3.0
    found = forwards_of(QUOTES.with_columns(bid=QUOTES["bid"] + stale, ask=QUOTES["ask"] + stale))
    assert found.forward(found.times) == pytest.approx(simulated.forward(found.times), abs=0.03)
    assert (np.abs(found.rates - simulated.zero_rate(found.times)) < 2 * found.rate_errors).all()
    assert found.rate_errors.max() < 0.003


def test_an_expiry_without_pairs_leans_on_its_neighbours():
    found = forwards_of(
        QUOTES.filter((pl.col("expiry") != simulated.EXPIRIES[3]) | (pl.col("type") == "put"))
    )
    assert found.forward(found.times[3]) == pytest.approx(simulated.forward(found.times[3]), abs=0.03)


def test_a_missing_spot_is_the_first_forward_discounted():
    assert forwards_of(QUOTES, spot=None).spot == pytest.approx(100 * np.exp(-0.015 * 21 / 365), abs=0.01)


def test_a_spot_in_other_units_is_refused():
    with pytest.raises(optframe.DataError, match=r"the spot is 1000, but .* priced on 100\.1"):
        forwards_of(QUOTES, spot=1000)


def test_the_early_exercise_premium_is_taken_out_first(american):
    found, naive = (forwards_of(american, exercise=style) for style in ("american", "european"))
    assert found.rates == pytest.approx([0.05] * 3, abs=1.5e-3)
    assert found.yields == pytest.approx([0.02] * 3, abs=1.5e-3)
    assert np.abs(naive.rates - 0.05).min() > 0.01


def test_an_american_chain_calibrates_to_its_flat_volatility(american):
    chain = american.select("type", "strike", "bid", "ask", expiry="years")
    found = optframe.calibrate(chain, spot=100, exercise="american")
    assert found.expiries["volatility"].to_list() == pytest.approx([0.3] * 3, abs=1e-3)
    assert found.quotes["model_price"].to_list() == pytest.approx(american["mid"].to_list(), abs=0.02)


def test_implied_reads_a_chain(cli, tmp_path):
    flat = [
        black_scholes(1 if kind == "call" else -1, 100, strike, years, 0.3, 0.04, 0.015)["price"]
        for kind, strike, years in QUOTES.select("type", "strike", "years").rows()
    ]
    quotes = QUOTES.with_columns(bid=pl.Series(flat) * 0.999, ask=pl.Series(flat) * 1.001)
    simulated.yfinance(quotes.with_columns(bid=quotes["bid"].scatter(0, 0.0))).write_csv(tmp_path / "a.csv")
    arguments = ("--exercise", "european", "-o", tmp_path / "out.csv", "--plot", tmp_path / "smile.svg")
    status, _, said = cli("implied", tmp_path / "a.csv", *arguments)
    found = pl.read_csv(tmp_path / "out.csv")
    assert (status, found["status"][0]) == (1, "no bid")
    assert found["implied_volatility"][1:].to_list() == pytest.approx([0.3] * 335, abs=1e-3)
    assert "spot 100, from column 'stockPrice'" in said
    assert {"strike", "implied volatility"} <= words_in(tmp_path / "smile.svg")


def test_implied_reads_calls_and_puts_side_by_side():
    with pytest.warns(optframe.OptframeWarning, match="spot 100, from the title"):
        found = optframe.implied_volatility(simulated.SHIPPED)
    call, put = found.filter(strike=100, expiry=simulated.EXPIRIES[5])["implied_volatility"]
    assert call == pytest.approx(put, abs=1e-3)

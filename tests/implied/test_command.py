"""Quotes on the command line: exit statuses and plots."""

import io

import polars as pl
import pytest

from support import SPECS, words_in

QUOTES = SPECS / "data" / "quotes.csv"


def test_implied_goes_on_past_a_failure_and_draws_the_smile(cli, tmp_path):
    european = tmp_path / "quotes.csv"
    european.write_text(QUOTES.read_text().replace(",", ";").replace(".", ",").replace("call", "C"))
    status, text, summary = cli("implied", european, "--format", "csv", "--plot", tmp_path / "smile.svg")
    assert (status, summary) == (1, "16 quotes: 15 solved, 1 failed\n")
    assert pl.read_csv(io.StringIO(text))["implied_volatility"][7] == pytest.approx(0.187751, abs=1e-6)
    assert {"strike", "implied volatility"} <= words_in(tmp_path / "smile.svg")


def test_a_book_is_drawn_against_the_market(cli, tmp_path):
    book = tmp_path / "book.csv"
    book.write_text(QUOTES.read_text().replace("KO", r"$\broken$"))
    status, text, _ = cli("book", book, "--plot", tmp_path / "market.svg")
    assert status == 0
    assert "0.438011" in text
    assert "Model against market" in words_in(tmp_path / "market.svg")

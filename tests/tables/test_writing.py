"""Output is whole or absent, and users' text stays text."""

import csv
import io
import json
import zipfile
from datetime import UTC, datetime

import polars as pl
import pytest

from optframe.errors import DataError
from optframe.tables import read_table, stream_writer, table_writer

SUFFIXES = [".csv", ".tsv", ".parquet", ".XLSX", ".json"]
FRAME = pl.DataFrame(
    {"id": ["007", 'a,"b"\nc', None], "price": [0.123456789012345, -2e-12, None], "n": [1, 2, 3]}
)
FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "{=1+1}"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_batches_come_back_in_order(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    with table_writer(path) as write:
        for batch in (FRAME[:0], FRAME[:1], FRAME[1:]):
            write(batch)
    table = read_table(pl.read_json(path) if suffix == ".json" else path)
    assert table.frame["id"].to_list() == FRAME["id"].to_list()
    assert table.numbers("price").values[:2].tolist() == FRAME["price"].to_list()[:2]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interrupted_run_leaves_the_earlier_file(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    path.write_text("earlier")

    def interrupted():
        with table_writer(path) as write:
            write(FRAME)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "message"),
    [("no/out.csv", "folder does not exist"), ("d.csv", "is a folder"), ("a.doc", "format")],
)
def test_a_bad_path_is_refused_before_any_work(tmp_path, name, message):
    (tmp_path / "d.csv").mkdir()
    with pytest.raises(DataError, match=message):
        table_writer(tmp_path / name).__enter__()


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical])
def test_csv_text_is_never_a_formula(dtype):
    numbers = ["-1.5", "-1,5", "+2", "-1e-3", "-5%"]
    stream = io.StringIO()
    with stream_writer(stream, "csv") as write:
        write(pl.DataFrame({"=name": pl.Series(FORMULAS[:-1] + numbers, dtype=dtype), "x": -1.0}))
    header, *rows = csv.reader(io.StringIO(stream.getvalue()))
    assert header == ["'=name", "x"]
    assert [row[0] for row in rows] == ["'" + text for text in FORMULAS[:-1]] + numbers
    assert {row[1] for row in rows} == {"-1.0"}


def test_excel_text_is_never_a_formula(tmp_path):
    with table_writer(tmp_path / "out.xlsx") as write:
        write(pl.DataFrame({"=name": [*FORMULAS, "-1.5"], "strike": 1}))
    with zipfile.ZipFile(tmp_path / "out.xlsx") as workbook:
        sheet = workbook.read("xl/worksheets/sheet1.xml")
    assert b"<f" not in sheet
    assert b"<v>-1.5</v>" in sheet
    assert read_table(tmp_path / "out.xlsx").frame["=name"].to_list()[:-1] == FORMULAS


def test_json_without_rows_is_an_empty_array():
    stream = io.StringIO()
    with stream_writer(stream, "json") as write:
        write(FRAME[:0])
    assert json.loads(stream.getvalue()) == []


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_book_with_decimal_commas_means_the_same_when_written(tmp_path, cli, suffix):
    book, out = tmp_path / "book.csv", tmp_path / f"out{suffix}"
    book.write_text(
        "type;spot;strike;expiry;volatility;rate;limit\n"
        "call;7.050;7.000;1,125;25 %;0,05;2.500\nput;1.234,5;1.200;1,375;22,5%;0,05;900\n"
    )
    assert cli("book", book, "-o", out)[0] == 0
    table = read_table(pl.read_json(out) if suffix == ".json" else out)
    found = [table.numbers(name).values.tolist() for name in ("spot", "strike", "expiry", "volatility")]
    assert found == [[7050, 1234.5], [7000, 1200], [1.125, 1.375], [0.25, 0.225]]
    assert table.frame["limit"].to_list() == ["2.500", "900"]


def test_excel_cells_keep_their_meaning(tmp_path):
    texts = ["007", "1e5", "1234567890123456", "0.12345678901234567890", "2026-06-19T08:00:00Z", "1850-01-01"]
    moment = datetime(2026, 6, 19, 8, 30)
    columns = {"text": texts, "rate": "2.5%", "naive": moment, "zoned": moment.replace(tzinfo=UTC)}
    frame = pl.DataFrame(columns).with_columns(big=pl.lit("12345678901234567.89").cast(pl.Decimal(20, 2)))
    with table_writer(tmp_path / "out.xlsx") as write:
        write(frame.with_columns(alone=pl.lit("7.050")))
    back = read_table(tmp_path / "out.xlsx").frame
    assert back["text"].to_list() == texts
    times = ("2026-06-19 08:30:00", "2026-06-19 08:30:00+00:00")
    assert back.drop("text").row(0) == ("2.5%", *times, "12345678901234567.89", "7.050")


def test_excel_does_not_cut_a_long_text_short(tmp_path):
    with pytest.raises(DataError, match="32,767 characters"), table_writer(tmp_path / "out.xlsx") as write:
        write(pl.DataFrame({"note": ["a" * 40_000]}))


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_stream_gets_utf8_in_any_locale(form, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with stream_writer(stream, form) as write:
        write(pl.DataFrame({"desk": ["Zoë 東京"]}))
    assert "Zoë 東京".encode() in stream.buffer.getvalue()

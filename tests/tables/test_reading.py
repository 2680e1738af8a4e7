"""Every way of saving a table gives what the clean file gives."""

import datetime
import gzip

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import optframe
from optframe.errors import DataError, OptframeWarning
from optframe.tables import read_batches, read_table
from support import black_scholes, call

CLEAN = "id,date,strike,rate\n007,2024-01-31,1234.5,0.0282\nZoë,2024-02-01,-7.25,0.05\n"
DATES = np.array(["2024-01-31", "2024-02-01"], dtype="datetime64[us]")
EUROPEAN = "id;date;strike;rate\n007;31.01.2024;1.234,5;2,82%\nZoë;01.02.2024;-7,25;5 %\n"
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no final line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "spaces between thousands": EUROPEAN.replace("1.234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"$1,234.50"').replace("-7.25", "($7.25)"),
    "capitals": CLEAN.replace("id,date,strike,rate", "ID,Date ,STRIKE,Rate"),
    "percent in the name": CLEAN.replace("rate", "Rate (%)").replace("0.0282", "2.82").replace("0.05", "5"),
    "title rows": "My book\nExported,2024-03-01\n\n" + CLEAN,
    "group names": "Trade,,Terms,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "spaces after separators": CLEAN.replace(",", ", "),
    "all quoted": '"' + CLEAN.rstrip().replace(",", '","').replace("\n", '"\n"') + '"',
    "code fence": f"```csv\n{CLEAN}```\n",
}


def saved(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_is_clean(table):
    assert table.frame[table.find("id")].to_list() == ["007", "Zoë"]
    assert table.numbers(table.find("strike")).values.tolist() == [1234.5, -7.25]
    assert table.numbers(table.find("rate"), rate=True).values == pytest.approx([0.0282, 0.05], rel=1e-15)
    assert (table.dates(table.find("date")).values == DATES).all()
    assert table.frame.width == 4
    assert not table.faults


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    assert_is_clean(read_table(saved(tmp_path, FORMS[form])))


def test_a_code_page_is_guessed_aloud_and_can_be_named(tmp_path):
    with pytest.warns(OptframeWarning, match="--encoding"):
        assert_is_clean(read_table(saved(tmp_path, CLEAN.encode("cp1252"))))
    path = saved(tmp_path, "id,strike\nСбер,1\n".encode("cp1251"))
    assert read_table(path, encoding="cp1251").frame["id"][0] == "Сбер"
    with pytest.raises(DataError, match="not text in utf-8"):
        read_table(path, encoding="utf-8")
    with pytest.raises(DataError, match="unknown encoding"):
        read_table(path, encoding="klingon")


def test_frames_and_dicts(tmp_path):
    columns = {
        "id": ["007", "Zoë"],
        "date": DATES,
        "strike": np.array([1234.5, -7.25]),
        "rate": ["2.82%", 0.05],
    }
    frame = read_table(columns).frame
    frame.write_parquet(tmp_path / "a [1].parquet")
    indexed = pd.DataFrame(columns).set_index("date").tz_localize("Asia/Tokyo")
    for source in (columns, frame, frame.lazy(), pd.DataFrame(columns), indexed, tmp_path / "a [1].parquet"):
        assert_is_clean(read_table(source))


def test_a_single_value_fills_its_column():
    assert read_table({"type": "put", "spot": np.float64(9), "strike": [1, 2.5]}).frame.rows() == [
        ("put", 9, 1),
        ("put", 9, 2.5),
    ]
    with pytest.raises(DataError, match="spot has 1, strike has 2"):
        read_table({"spot": [1], "strike": [1, 2]})


def test_a_float_column_is_not_copied():
    strikes = np.linspace(1, 2, 100)
    assert np.shares_memory(read_table({"strike": strikes}).numbers("strike").values, strikes)


def test_excel_keeps_digits_dates_text_and_errors(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx", {"default_date_format": "d/m/yy"}) as workbook:
        sheet = workbook.add_worksheet("Book")
        sheet.write(1, 1, "My book")
        sheet.write_row(3, 1, ["id", "date", "strike", "rate"])
        sheet.write_row(4, 1, ["007", datetime.date(2024, 1, 31), 1234.5, 0.0282])
        sheet.write_row(6, 1, ["Zoë", "1 Feb 2024", -7.25, "5%"])
        sheet = workbook.add_worksheet("Other")
        sheet.write_column(1, 2, ["rate", 1.2345678901234e-7, 1.234])
        sheet.write_column(1, 3, ["spot", "22,282", "21,79", 22.125])
        workbook.add_worksheet("Notes").write(0, 0, "Read me")
        sheet.write_formula(4, 2, "=NA()", None, "#N/A")
    assert_is_clean(read_table(tmp_path / "a.xlsx", sheet="book"))
    rates = read_table(tmp_path / "a.xlsx", sheet="Other").numbers("rate")
    assert rates.values[:2].tolist() == [1.2345678901234e-7, 1.234]
    assert read_table(tmp_path / "a.xlsx", sheet="Other").numbers("spot").values.tolist() == [
        22.282,
        21.79,
        22.125,
    ]
    assert rates.reason(2).startswith("rate is the spreadsheet error #N/A")
    with pytest.raises(DataError, match=r"'Book', 'Other'\. Say which with --sheet"):
        read_table(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31", "2024/1/31", "20240131", "31/01/2024", "1/31/2024", "1/31/24", "31.01.2024", "45322"),
        *("31 Jan 2024", "31-JAN-24", "Jan 31, 2024", "Wednesday, January 31st, 2024", "31 Januari 2024"),
        *("2024-01-31 00:00:00-05:00", "2024-01-31T00:00:00Z", "1/31/2024 12:00 AM", "1706659200"),
    ],
)
def test_date_spellings(text):
    assert read_table({"date": [text]}).dates("date").values[0] == DATES[0]


def test_ambiguous_dates_name_the_option():
    columns = {"date": ["01/01/2024", "01/02/2024"]}
    with pytest.raises(DataError, match=r"row 2.*'01/02/2024' is ambiguous.*--date-order day-first"):
        read_table(columns).dates("date")
    assert read_table(columns, date_order="day-first").dates("date").values[1] == DATES[1]


@pytest.mark.parametrize("text", ["id;spot\na;7.050\n", "id\tspot\na\t7,050\n", 'id,spot\na,"7,050"\n'])
def test_ambiguous_numbers_name_the_option(tmp_path, text):
    path = saved(tmp_path, text)
    with pytest.raises(DataError, match=r"ambiguous.*--decimal point"):
        read_table(path).numbers("spot")
    assert {read_table(path, decimal=mark).numbers("spot").values[0] for mark in ("point", "comma")} == {
        7.05,
        7050,
    }


def test_another_column_settles_the_decimal_mark(tmp_path):
    assert read_table(saved(tmp_path, 'spot,change\n"7.050","-0,70%"\n')).numbers("spot").values[0] == 7050


def test_commas_in_titles_and_numbers_are_not_the_separator(tmp_path):
    text = "Bills, monthly\nSource: FRED, 2024\ndate;rate\n" + "2024-01-31;2,82\n" * 9
    assert read_table(saved(tmp_path, text)).numbers("rate").values.tolist() == [2.82] * 9


def test_a_bad_cell_fails_alone():
    cells = ["1.5", None, " ", "#N/A", "nan", "inf", "1.2.3", "12,34,5", "about 3", "5%%", "$", "２"]
    numbers = read_table({"x": cells}).numbers("x")
    assert numbers.empty.nonzero()[0].tolist() == [1, 2]
    assert numbers.failed.nonzero()[0].tolist() == [3, 4, 5, 6, 7, 8, 9, 10]
    assert numbers.values[[0, -1]].tolist() == [1.5, 2]
    assert read_table({"x": [True, 2.0]}).numbers("x").failed.tolist() == [True, False]


def test_keywords_lose_case_and_spaces():
    assert read_table({"type": [" Call", "P", "", None]}).words("type").to_list() == ["call", "p", None, None]


def test_a_unit_that_we_do_not_convert_is_not_dropped():
    assert read_table({"Expiry (days)": [30]}).find("expiry") is None


def test_batches_lose_no_row_to_late_faults(tmp_path):
    lines = [f"{row:06},{row}.5,x" for row in range(30_000)]
    odd = {20_000: "1,2,3,4", 22_000: "1,2", 24_000: '1,"2,3', 26_000: '1,oops,5" nail', 28_000: '1,2,"a\nb"'}
    text = "id,strike,note\n" + "\n".join(odd.get(row, line) for row, line in enumerate(lines))
    batches = list(read_batches(saved(tmp_path, text), rows=1_000))
    assert len(batches) > 20
    assert [batch.start + row for batch in batches for row in batch.faults] == [20_000, 22_000, 24_000]
    whole = pl.concat(batch.frame for batch in batches)
    assert whole.height == 30_000
    assert all(cell == f"{row:06}" for row, cell in enumerate(whole["id"]) if row not in odd)
    assert whole["note"].gather([26_000, 28_000]).to_list() == ['5" nail', "a\nb"]
    assert sum(batch.numbers("strike").failed.sum() for batch in batches) == 2
    assert batches[0].progress < batches[-1].progress == 1


def test_a_batch_never_ends_inside_a_cell(tmp_path):
    path = saved(tmp_path, "id,note\n" + '1,"a\nb\nc"\n' * 200)
    assert pl.concat(batch.frame for batch in read_batches(path, rows=7)).rows() == [("1", "a\nb\nc")] * 200


def test_a_header_alone_is_a_table_without_rows(tmp_path):
    assert read_table(saved(tmp_path, "spot,strike\n")).frame.shape == (0, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n \n", "is empty"),
        (bytes(range(256)) * 9, "binary"),
        (bytes(1000), "binary"),
        (gzip.compress(CLEAN.encode()), "compressed"),
        (b"PAR1 cut short", "not a readable Parquet"),
        (b"PK\x03\x04 cut short", "not a readable workbook"),
        (b'[{"spot": 1}]', "JSON"),
        (b"strike,strike\n1,2\n", "2 columns named 'strike'"),
        (b"2024-01-31,5\n2024-02-01,6\n", "Add a header row"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_refused(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read_table(saved(tmp_path, content))


def test_bad_paths_and_options_are_refused(tmp_path):
    for source in (tmp_path, tmp_path / "missing.csv", "a\0b", 5):
        with pytest.raises(DataError, match="cannot read"):
            read_table(source)
    with pytest.raises(DataError, match="Did you mean 'day-first'"):
        read_table({}, date_order="dayfirst")


@pytest.mark.parametrize(
    "notes", [('"roll in May', "hedge", 'pipe 12"', "last"), ('"a', '"b', "c", "d"), ("a", "b", "c", '"d')]
)
@pytest.mark.parametrize("kind", ["call", '"call"'])
def test_a_stray_quote_in_the_last_cell_is_text(tmp_path, notes, kind):
    path = saved(tmp_path, "type,strike,note\n" + "".join(f"{kind},9{n},{x}\n" for n, x in enumerate(notes)))
    with pytest.warns(OptframeWarning, match=r"row [14].*: a quote in the last cell"):
        table = read_table(path)
    assert table.frame.rows() == [("call", f"9{n}", note) for n, note in enumerate(notes)]


@pytest.mark.parametrize(
    "rows", ['"a,1,x\nb,2,y\nc",3,z\n', 'a,"1,x\nb,2,y\nc,3",z\n', '"a,1,x\nb,2,y\nc,3,z"\n']
)
def test_a_stray_quote_elsewhere_fails_its_row_alone(tmp_path, rows):
    table = read_table(
        saved(tmp_path, "id,strike,note\n" + rows.replace("x", "0").replace("y", "0") + "d,4,w\n")
    )
    assert table.frame.height == 4
    assert list(table.faults) == [0]
    assert "quote" in table.faults[0]


def test_inches_and_long_notes_are_no_stray_quotes(tmp_path):
    rows = [("1", '5" nail', "2"), ("3", '6" nail', "4"), ("5", "Dear Jo,\nbuy, hold, sell\nBo", "6")]
    text = 'id,note,strike\n1,5" nail,2\n3,6" nail,4\n5,"Dear Jo,\nbuy, hold, sell\nBo",6\n'
    table = read_table(saved(tmp_path, text))
    assert (table.frame.rows(), table.faults) == (rows, {})


def test_a_stray_quote_among_the_names_is_refused(tmp_path):
    with pytest.raises(DataError, match="line 1: the column names have a misplaced or unclosed quote"):
        read_table(saved(tmp_path, 'spot,"strike,note\n1,2,a\n3,4,5"\n'))


def test_date_times_keep_their_offsets():
    moment = datetime.datetime(2026, 6, 19, 8, tzinfo=datetime.UTC)
    spellings = [
        *("2026-06-19 08:00:00+00:00", "2026-06-19T08:00:00Z", "2026-06-19T13:30:00.000+0530"),
        *(
            "2026-06-19 04:00 EDT",
            "June 19, 2026 at 4:00 AM EDT",
            "19.06.2026 10:00 +02",
            "2026-06-19 03:00 UTC-5",
        ),
    ]
    zoned = pd.DataFrame({"at": pd.to_datetime([moment]).tz_convert("America/New_York")})
    fixed = [moment.astimezone(datetime.timezone(datetime.timedelta(hours=h))) for h in (-3.5, 9)]
    polars = pl.DataFrame({"at": [moment]}).with_columns(pl.col("at").dt.convert_time_zone("Asia/Tokyo"))
    for source in ({"at": spellings}, zoned, {"at": fixed}, polars):
        table = read_table(source)
        assert {table.moment(table.dates("at"), row) for row in range(table.frame.height)} == {moment}


@pytest.mark.parametrize("text", ["31 janv. 2024", "31 de enero de 2024", "31 sty 2024", "31-gen-24"])
def test_months_in_other_languages(text):
    assert read_table({"date": [text]}).dates("date").values[0] == DATES[0]


def test_a_book_counts_time_to_an_expiry_with_an_offset():
    template = call({"valuation_date": datetime.datetime(2026, 3, 2, 8, tzinfo=datetime.UTC)})
    expiries = ["2026-06-19 08:00:00+00:00", "2026-06-19T08:00:00Z", "2026-06-19 00:00:00-08:00"]
    prices = optframe.price_book({"expiry": expiries}, template)["price"].to_list()
    assert prices == pytest.approx([black_scholes(expiry=109 / 365)["price"]] * 3, abs=1e-9)

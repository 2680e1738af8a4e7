"""Numbers from text: percent and currency signs, decimal commas, thousands separators."""

import polars as pl

from optframe.tables.options import DecimalMark

_CURRENCY = r"(?:(?:US|[ACRS]|HK)?\p{Sc}|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|HKD|INR|IDR|Rp\.?)"
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
# One separator before exactly three digits: 1,234 is either a thousand or about one.
_AMBIGUOUS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def _spelling(mark: str, thousands: str) -> str:
    """A pattern for numbers with this decimal mark, grouped in thousands, in Indian lakhs or not at all."""
    groups = rf"[1-9][0-9]{{0,2}}(?:[{thousands} '’][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"
    return rf"^[+-]?(?:{groups}|{lakhs}|[0-9]*)(?:[{mark}][0-9]*)?{_EXPONENT}$"


_WITH_POINT, _WITH_COMMA = _spelling(".", ","), _spelling(",", ".")


def _bare(text: pl.Series) -> pl.Series:
    """The digits, separators and sign, without spaces around them or a unit."""
    return (
        text.str.normalize("NFKC")
        .str.strip_chars()
        .str.replace("−", "-", literal=True)
        .str.replace(r"^\(([^+-]+)\)$", "-${1}")  # an accountant's negative
        .str.replace(r"^([^+-]*[0-9])-$", "-${1}")  # and a statement's
        .str.replace(rf"^([+-]?){_CURRENCY} ?| ?(?:{_CURRENCY}|%)$", "${1}")
    )


def decimal_mark(text: pl.Series) -> DecimalMark | None:
    """The mark that most cells prove, as 1.5 and 1,234,567 prove a point; None if none does."""
    bare = _bare(text)
    point, comma = bare.str.contains(_WITH_POINT), bare.str.contains(_WITH_COMMA)
    lead = int((point & ~comma).sum()) - int((comma & ~point).sum())
    return None if lead == 0 else "point" if lead > 0 else "comma"


def ambiguous_numbers(text: pl.Series) -> pl.Series:
    """Which cells have two readings, as 1,234 is either over a thousand or about one."""
    return _bare(text).str.contains(_AMBIGUOUS).fill_null(False)


def parse_numbers(text: pl.Series, mark: DecimalMark) -> pl.Series:
    """Each cell's value, or null. `mark` decides only the cells that have two readings."""
    if mark == "comma":
        return _parse_spelled(text, mark)
    values = text.cast(pl.Float64, strict=False)
    if values.null_count() == text.null_count():
        return values
    rest = (values.is_null() & text.is_not_null()).arg_true()
    return values.scatter(rest, _parse_spelled(text.gather(rest), mark))


def with_decimal_points(text: pl.Series) -> pl.Series:
    """Cells written with decimal commas, rewritten so that no reader can take them for other numbers."""
    bare = _bare(text)
    rewritten = text.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True)
    # A fourth decimal shows that 7.050 is not in the thousands.
    padded = rewritten.str.replace(r"(\.[0-9]{3})", "${1}0").zip_with(ambiguous_numbers(rewritten), rewritten)
    return padded.zip_with(bare.str.contains(_WITH_COMMA).fill_null(False), text).alias(text.name)


def has_percent_sign(text: pl.Series) -> pl.Series:
    return text.str.contains(r"[%％]\s*\)?\s*$").fill_null(False)


def _parse_spelled(text: pl.Series, mark: DecimalMark) -> pl.Series:
    """Each cell's value or null, allowing for separators, currency signs and percent signs.

    Both decimal marks are tried, `mark` first. Each distinct text is parsed only once.
    """
    distinct = text.drop_nulls().unique()
    cell = pl.col("bare")
    point = pl.when(cell.str.contains(_WITH_POINT)).then(cell.str.replace_all("[, '’]", ""))
    comma = pl.when(cell.str.contains(_WITH_COMMA)).then(
        cell.str.replace_all("[. '’]", "").str.replace(",", ".", literal=True)
    )
    plain = pl.coalesce(point, comma) if mark == "point" else pl.coalesce(comma, point)
    number = plain.cast(pl.Float64, strict=False)
    # Shifting the exponent in the text makes 2.82% the very same float as 0.0282.
    hundredth = pl.coalesce((plain + "e-2").cast(pl.Float64, strict=False), number / 100)
    cells = pl.DataFrame({"bare": _bare(distinct), "percent": has_percent_sign(distinct)})
    values = cells.select(pl.when("percent").then(hundredth).otherwise(number)).to_series()
    return text.replace_strict(distinct, values, default=None, return_dtype=pl.Float64)

"""Reads option symbols, which spell an underlying, an expiry, call or put, and a strike."""

import polars as pl

_ROOT = r"(?<root>[A-Z][A-Z0-9./-]{0,9}?)"
_SIDE = r"(?<side>[CP])(?:ALL|UT)?"
_STRIKE = r"\$?(?<strike>\d{1,8}(?:\.\d+)?)"
_YEAR = r"(?:20)?(?<year>\d\d)"
_MONTH_FIRST = rf"(?<month>\d\d?)/(?<day>\d\d?)/{_YEAR}"
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")

_SPELLINGS = (
    # The OCC's own, "XYZ   260619C00115000", with any padding; and brokers' shorter "XYZ260619C115".
    rf"{_ROOT}[ -]*{_YEAR}(?<month>\d\d)(?<day>\d\d) ?{_SIDE} ?{_STRIKE}",
    rf"{_ROOT}_(?<month>\d\d)(?<day>\d\d)(?<year>\d\d){_SIDE}{_STRIKE}",  # XYZ_061926C115
    rf"{_ROOT} {_MONTH_FIRST} {_STRIKE} {_SIDE}",  # XYZ 06/19/2026 115.00 C
    rf"{_ROOT}(?: [A-Z]{{2}})? {_MONTH_FIRST} {_SIDE}{_STRIKE}(?: EQUITY| INDEX)?",  # XYZ US 06/19/26 C115
    # "XYZ 19JUN26 115 C" and "BTC-27JUN25-100000-C"
    rf"{_ROOT}[ -](?<day>\d\d?)(?<month>{'|'.join(_MONTHS)}){_YEAR}[ -]{_STRIKE}[ -]{_SIDE}",
)
_PARTS = ("root", "year", "month", "day", "side", "strike")
_READ = pl.Schema({"root": pl.String, "type": pl.String, "strike": pl.Float64, "expiry": pl.Date})
_PREFIX = r"^(?:O:|OPRA:|[-.+^$])"
_OCC_STRIKE_DIGITS = 8  # which count thousandths


def read_symbols(symbols: pl.Series) -> pl.DataFrame:
    """The `root`, `type`, `strike` and `expiry` of each cell; all null where it is no option symbol."""
    if not symbols.count():
        return pl.DataFrame(schema=_READ).clear(len(symbols))
    text = symbols.cast(pl.String).str.to_uppercase().str.replace_all(r"\s+", " ").str.strip_chars()
    text = text.str.replace(_PREFIX, "")
    parts = pl.DataFrame(
        {name: pl.repeat(None, len(text), dtype=pl.String, eager=True) for name in _PARTS},
    )
    for spelling in _SPELLINGS:
        pattern = f"^{spelling}$"
        if text.str.contains(pattern).any():
            found = text.str.extract_groups(pattern).struct.unnest()
            parts = parts.select(pl.col(name).fill_null(found[name]) for name in _PARTS)
    month = pl.col("month").replace({name: str(number) for number, name in enumerate(_MONTHS, start=1)})
    day = pl.concat_str("20" + pl.col("year"), month, "day", separator="-")
    expiry = day.str.to_date("%Y-%m-%d", strict=False)
    digits = pl.col("strike")
    in_thousandths = digits.str.contains(rf"^\d{{{_OCC_STRIKE_DIGITS}}}$")
    read = {
        "root": pl.col("root"),
        "type": pl.col("side").replace({"C": "call", "P": "put"}),
        # Shifting the exponent in the text gives the very float that 115.1 is read as.
        "strike": pl.when(in_thousandths).then(digits + "e-3").otherwise(digits).cast(pl.Float64),
        "expiry": expiry,
    }
    return parts.select(pl.when(expiry.is_not_null()).then(value).alias(name) for name, value in read.items())

"""A spreadsheet's cells that have no value: errors, and formulas that were never calculated.

Such a cell is read as a text that says so. It then passes through as it is, and fails wherever it is used.
"""

import re

UNCALCULATED = "#UNCALCULATED"
# Errors are spelt in the spreadsheet's language (#REF!, #BEZUG!), and LibreOffice numbers some.
_ERROR = r"#[A-Z][A-Z/0_.]+[!?]|#N/?[ADV](?: .*)?|#GETTING_DATA|Err:\d{3}"
PATTERN = rf"^(?:{_ERROR}|{UNCALCULATED}(?: (?s:.*))?)$"


def is_error(text: str) -> bool:
    return bool(re.fullmatch(_ERROR, text))


def is_spoilt(cell: object) -> bool:
    """Whether a cell is a spreadsheet's error, such as #REF!, or a formula that was never calculated."""
    return isinstance(cell, str) and bool(re.match(PATTERN, cell))


def why_spoilt(what: str, text: str) -> str:
    """The message for a spoilt cell that holds `text`. `what` is its subject, such as the column's name."""
    if not text.startswith(UNCALCULATED):
        return f"{what} is the spreadsheet error {text[:40]}. Mend its formula, or type a value"
    formula = text.removeprefix(UNCALCULATED)[:60]
    return (
        f"{what} is a formula{formula} that was never calculated. "
        "Open the workbook in a spreadsheet program and save it"
    )

"""What a scanner reports of the cells whose stored value is not their meaning."""

import re
from dataclasses import dataclass, field
from enum import Enum

from optframe.tables.spoilt import UNCALCULATED

Place = tuple[int, int]
"""A cell's row and column, from zero."""

# The binary formats give an error by its code.
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_NOT_SHOWN = re.compile(r"\[[^\]]*\]|[_*].")
_LITERAL = re.compile(r'"[^"]*"|\\.')


class Percent(Enum):
    """How a number format shows 5%. The value is the power of ten from the stored number to the shown."""

    SCALED = 2  # 0.05 under the format 0%
    LABELLED = 0  # 5 under the format 0"%"


@dataclass
class Marks:
    """The cells of a sheet that are shown as percentages, and those that must be read as some other text."""

    percents: dict[Place, Percent] = field(default_factory=dict)
    texts: dict[Place, str] = field(default_factory=dict)
    """The text that stands for each cell that has no value, or whose value the library drops."""

    def add_error(self, place: Place, error: str | int) -> None:
        """Marks a cell as an error, which is given by its text or by a binary format's code."""
        text = error if isinstance(error, str) else _ERRORS.get(error, "")
        self.texts[place] = text or "#ERROR!"

    def add_uncalculated(self, place: Place, formula: str = "") -> None:
        self.texts[place] = f"{UNCALCULATED} ={formula.lstrip('=')}" if formula else UNCALCULATED


def percent_styles(format_of_style: list[int], codes: dict[int, str]) -> dict[int, Percent]:
    """The cell styles that show a percentage, from each one's number format and the formats' codes."""
    codes = {9: "0%", 10: "0.00%"} | codes  # built into Excel, and so not stored
    found = {}
    for style, number_format in enumerate(format_of_style):
        code = _NOT_SHOWN.sub("", codes.get(number_format, ""))
        if "%" in code:
            found[style] = Percent.SCALED if "%" in _LITERAL.sub("", code) else Percent.LABELLED
    return found

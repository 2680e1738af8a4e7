"""Reads spec files and market files."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from optframe.encoding import detect_encoding
from optframe.errors import OptframeWarning, SpecError
from optframe.spec.editing import as_data, changed
from optframe.spec.history import History, HistorySource, anchored
from optframe.spec.market import Market, market_cautions, with_market
from optframe.spec.merging import merged_markets
from optframe.spec.messages import validated
from optframe.spec.root import Spec

MAX_BYTES = 1_000_000
MAX_DEPTH = 12

# tomllib takes quadratic time over a key of very many dotted parts.
_ENDLESS_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,99}+"|'[^'\n]{0,99}+')[ \t]*+){50}"""
)


MarketSource = str | os.PathLike[str] | Market | Sequence[str | os.PathLike[str] | Market]
"""A market or its file, or several, of which a later one's tables replace an earlier one's."""


def load(
    path: str | os.PathLike[str],
    changes: Mapping[str, Any] | None = None,
    *,
    market: MarketSource | None = None,
    history: HistorySource | None = None,
) -> Spec:
    """Reads and validates a TOML spec.

    The tables of `market`, a market file's path or a `Market`, replace the spec's of the same name, and the
    spec may leave those out. `changes` then replaces values by dotted path, and `history` the past closes.
    """
    source, loaded = os.fspath(path), as_market(market)
    data = read_toml(source)
    spec = built(data, with_history(changes or {}, history), loaded, source)
    _warn_of_market(spec, loaded, f"{source}: ")
    return spec


def load_market(path: str | os.PathLike[str]) -> Market:
    """Reads and validates a market file: `valuation_date`, `assets`, `rates` and so on, as in a spec."""
    source = os.fspath(path)
    return validated(Market, read_toml(source, "market file"), source)


def as_market(market: MarketSource | None) -> Market | None:
    """Loads a `market` argument in any of its forms. Several markets are merged in order."""
    if market is None or isinstance(market, Market):
        return market
    if isinstance(market, list | tuple):
        if len(market) < 2:
            return as_market(market[0]) if market else None
        return merged_markets(_part_of_a_market(*each) for each in enumerate(market, 1))
    return load_market(_market_path(market))


def _market_path(market: object) -> str:
    if not isinstance(market, str | os.PathLike):
        raise SpecError(f"market: expected a market file's path or a Market, not {type(market).__name__}")
    return os.fspath(market)


def _part_of_a_market(number: int, market: object) -> tuple[str, Market]:
    """One of several markets that are to be merged, as its name for messages and the market itself.

    Its correlations may name another part's assets, so they are validated apart from its own.
    """
    if isinstance(market, Market):
        return f"market {number}", market
    data = read_toml(source := _market_path(market), "market file")
    pairs = validated(Market, {"correlations": data.pop("correlations", ())}, source).correlations
    return source, validated(Market, data, source).model_copy(update={"correlations": pairs})


def as_history(history: HistorySource) -> History | None:
    return validated(Market, {"history": history}).history


def with_history(changes: Mapping[str, Any], history: HistorySource | None) -> Mapping[str, Any]:
    """The changes, and one more for a `history` argument that was given."""
    return changes if history is None else {**changes, "history": as_history(history)}


def in_market(spec: Spec, market: MarketSource | None, history: HistorySource | None = None) -> Spec:
    """The spec with the market's tables, and that history, in place of its own."""
    # What is no spec is left for `resolve` to refuse.
    if (market is None and history is None) or not isinstance(spec, Spec):
        return spec
    loaded = as_market(market)
    placed = built(as_data(spec), with_history({}, history), loaded)
    _warn_of_market(placed, loaded, "")
    return placed


def built(
    data: Mapping[str, Any], changes: Mapping[str, Any], market: Market | None, source: str = ""
) -> Spec:
    """A validated spec from raw data. Each of its mistakes is reported after `source`."""
    try:
        if market is not None:
            # The contract is changed first, because it says which of the market's assets are needed.
            terms = {path: value for path, value in changes.items() if path.startswith("contract")}
            changes = {path: value for path, value in changes.items() if path not in terms}
            data = with_market(changed(data, terms), _market_data(market, changes))
        data = changed(data, changes) if changes else data
    except SpecError as problem:
        raise SpecError(f"{source}: {problem}" if source else str(problem)) from None
    return validated(Spec, data, source)


def _market_data(market: Market, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The market's raw data. Unless `changes` touch an asset, the assets stay as validated objects.

    That saves time, since a surface is slow to validate.
    """
    if any(path.startswith("assets") for path in changes):
        return dict(as_data(market))
    return {**as_data(market.model_copy(update={"assets": {}})), "assets": market.assets}


def _warn_of_market(spec: Spec, market: Market | None, prefix: str) -> None:
    for caution in market_cautions(market, spec):
        warnings.warn(prefix + caution, OptframeWarning, stacklevel=3)


def read_toml(source: str, what: str = "spec") -> dict[str, Any]:
    """The file's raw data. `what` names the kind of file in messages."""
    text = _read_text(source, what).replace("\r\n", "\n").replace("\r", "\n")
    too_deep = SpecError(f"{source}: tables or lists are nested past the limit of {MAX_DEPTH} levels")
    if _ENDLESS_KEY.search(text):
        raise too_deep
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as problem:
        raise SpecError(f"{source}: not valid TOML: {problem}. {_syntax_hint(text, str(problem))}") from None
    if not data:
        remedy = ". `optframe example european-call` prints one to start from" if what == "spec" else ""
        raise SpecError(f"{source}: the {what} is empty{remedy}")
    if _deeper_than(data, MAX_DEPTH):
        raise too_deep
    if "history" in data and what in ("spec", "market file"):
        data["history"] = anchored(data["history"], Path(source).absolute().parent)
    return data


def _read_text(source: str, what: str) -> str:
    """The file's text, in whichever encoding it has. Refuses a file that is too large or is not text."""
    try:
        with Path(source).open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as problem:
        cause = getattr(problem, "strerror", None) or problem
        raise SpecError(f"{source}: cannot be read: {cause}. Give the path of a TOML {what}") from None
    if len(raw) > MAX_BYTES:
        raise SpecError(f"{source}: over the limit of 1 MB for a {what}. Many contracts belong in a book")
    try:
        if codec := detect_encoding(raw):
            text = raw.decode(codec)
            if codec == "cp1252":
                remedy = "If a name looks wrong, save it as UTF-8"
                warnings.warn(f"{source}: not UTF-8, so read as Windows-1252. {remedy}", OptframeWarning, 4)
            return text
    except UnicodeDecodeError:
        pass
    raise SpecError(f"{source}: not a text file. Save the {what} as UTF-8 text")


def _syntax_hint(text: str, complaint: str) -> str:
    """Quotes the line that tomllib's `complaint` is about, and suggests the likeliest remedy."""
    number = complaint.rpartition("at line ")[2].partition(",")[0]
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(number), len(lines)) - 1] if number.isdecimal() else lines[-1]
    value = line.partition("=")[2].partition("#")[0]
    if "\xa0" in line:
        remedy = "Replace the no-break spaces, which come with text copied from a web page, with plain ones"
    elif "%" in value:
        remedy = 'Put a percentage in quotes: "5%"'
    elif any(quote in line for quote in "“”‘’"):
        remedy = "Replace the curly quotes with straight ones"
    elif "overwrite" in complaint or "twice" in complaint:
        remedy = "Keep one of the two"
    else:
        remedy = "Text needs quotes, and a number a decimal point with a digit before it"
    return f"The line is {line.strip()[:80]!r}. {remedy}"


def _deeper_than(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(item, levels - 1) for item in items)

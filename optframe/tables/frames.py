"""Turns pandas frames and dicts of arrays into polars frames, with no need for pyarrow."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import polars as pl

from optframe.errors import DataError, shown
from optframe.tables.header import distinct_names


def from_pandas(frame: Any, name: str) -> pl.DataFrame:
    """The frame with its index as columns, where that is named or holds dates. NaN becomes empty."""
    if frame.ndim == 1:
        frame = frame.to_frame(frame.name or "value")
    labels, columns = [], []
    for level, label in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        dated = index.inferred_type in ("datetime64", "datetime", "date", "period")
        if (label is not None or dated) and label not in frame.columns:
            labels.append("date" if label is None else label)
            columns.append(index.to_series())
    labels += list(frame.columns)
    columns += [frame.iloc[:, place] for place in range(frame.shape[1])]
    names = [
        " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label) for label in labels
    ]
    return pl.DataFrame(dict(zip(distinct_names(names, name), map(_from_series, columns), strict=True)))


def from_mapping(columns: Mapping[Any, Any], name: str) -> pl.DataFrame:
    """A frame of the mapping's arrays and lists. A single value is repeated down its column."""
    names = distinct_names([str(key) for key in columns], name)
    single = [_is_scalar(values) for values in columns.values()]
    series = [
        _from_values([np.asarray(values).item()] if alone else values, key)
        for key, values, alone in zip(names, columns.values(), single, strict=True)
    ]
    lengths = {key: len(cells) for key, cells, alone in zip(names, series, single, strict=True) if not alone}
    if len(set(lengths.values())) > 1:
        listing = ", ".join(f"{key} has {length}" for key, length in lengths.items())
        raise DataError(f"the columns of {name} differ in length: {listing}. Give each one value a row")
    height = next(iter(lengths.values()), 1)
    repeated = (s.new_from_index(0, height) if alone else s for s, alone in zip(series, single, strict=True))
    return pl.DataFrame(dict(zip(names, repeated, strict=True)))


def _is_scalar(values: object) -> bool:
    return not hasattr(values, "__len__") or isinstance(values, str) or getattr(values, "ndim", 1) == 0


def _from_series(series: Any) -> pl.Series:
    """A pandas series as a polars one, with null for each missing value."""
    if series.dtype.kind == "M":
        if series.dt.tz is None:
            return pl.Series(series.to_numpy("datetime64[us]"))
        return _from_list(series.astype(object).where(series.notna(), None).tolist())
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiub":
        return pl.Series(series.to_numpy(), nan_to_null=True)
    return _from_list(series.astype(object).where(series.notna(), None).tolist())


def _from_values(values: Any, key: str) -> pl.Series:
    """A series, list or 1-D array as a polars column. `key` names the column in a refusal."""
    if isinstance(values, pl.Series):
        return values
    if hasattr(values, "iloc") and values.ndim == 1:
        return _from_series(values)
    if isinstance(values, Sequence):
        return _from_list(list(values))
    array = np.asarray(values)
    if array.ndim != 1:
        raise DataError(f"column {shown(key)} is not a list or a 1-D array. Give it one value a row")
    if array.dtype.kind == "M":
        return pl.Series(array.astype("datetime64[us]"))
    return pl.Series(array) if array.dtype.kind in "fiubU" else _from_list(array.tolist())


def _from_list(values: list[Any]) -> pl.Series:
    """A typed column if the values are of one kind, and otherwise their text."""
    kinds = set(map(type, values)) - {type(None)}
    if any(issubclass(kind, datetime) for kind in kinds) and any(getattr(v, "tzinfo", None) for v in values):
        return _with_offsets(values)
    numeric = (
        all(issubclass(kind, int | float | np.integer | np.floating) for kind in kinds) and bool not in kinds
    )
    try:
        if len(kinds) > 1 and numeric:
            return pl.Series([None if value is None else float(value) for value in values], dtype=pl.Float64)
        if len(kinds) <= 1 and (column := pl.Series(values)).dtype != pl.Object:
            return column
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        pass  # as for lists of mixed items, or an integer too large: their text is kept
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)


def _with_offsets(values: list[Any]) -> pl.Series:
    """A column of date-times that have time zones: typed if all are in one named zone, and otherwise text."""
    zones = {str(getattr(value, "tzinfo", None)) for value in values if value is not None}
    if len(zones) == 1 and re.fullmatch(r"UTC|[A-Za-z]+/[\w/-]+", zone := zones.pop()):
        moments = [value and value.astimezone(UTC).replace(tzinfo=None) for value in values]
        with suppress(pl.exceptions.PolarsError):
            return pl.Series(moments, dtype=pl.Datetime("us")).dt.convert_time_zone(zone)
    return pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)

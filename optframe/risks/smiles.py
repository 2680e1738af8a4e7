"""Gives each asset that has a smile its buckets by strike and expiry.

The buckets become numbers of the asset, all zero. So they change no price, and a solver differentiates to
them as it does to any other parameter.
"""

from typing import Any, NamedTuple

import numpy as np

from optframe.books.outcome import Remarks
from optframe.books.screening import screen
from optframe.pricing.axes import parameter_axes
from optframe.pricing.rows import Floats, Indices, Rows
from optframe.risks.ladders import MOST_COSTLY_TENORS, TENORS, Pillar
from optframe.risks.shifting import age_of, own_number, with_fields
from optframe.spec.arbitrage import read_smile
from optframe.spec.buckets import SPACING, STRIKES, SmileBuckets
from optframe.spec.surfaces import SmileAsset, Sticky, Surface

_LEAST_SPACING = 1e-4


class Smile(NamedTuple):
    """Says where an asset's buckets lie, and what its smile stays with as the spot moves."""

    sticky: Sticky
    times: Floats
    """The buckets' times, in years from `as_of`. Like the next two fields, this is (rows, times)."""
    spacings: Floats
    """The gap between neighbouring strikes, in log-moneyness."""
    forwards: Floats


def with_buckets(rows: Rows) -> tuple[Rows, dict[str, Smile]]:
    """The same contracts with buckets on each asset that takes them, and each smile by its asset's name."""
    problem = rows.problem
    assets = {n: a for n, a in zip(problem.names, problem.assets, strict=True) if isinstance(a, SmileAsset)}
    if not assets or not len(sound := np.asarray(screen(rows, Remarks()))):
        return rows, {}
    smiles = {name: _smile(rows, sound, name) for name in assets}
    for name, (_, times, spacings, _) in smiles.items():
        shifts = np.zeros(STRIKES * times.shape[1])
        shared = by_row = SmileBuckets.model_construct(times=times[0], spacings=spacings[0], shifts=shifts)
        if (times != times[0]).any() or (spacings != spacings[0]).any():
            by_row = shared.model_copy(update={"times": times, "spacings": spacings})
        if fields := assets[name].with_buckets(shared):
            rows = with_fields(rows, name, fields, assets[name].with_buckets(by_row))
    return rows, smiles


def bucket_pillars(rows: Rows, name: str, smile: Smile) -> list[Pillar]:
    """A pillar for each of the smile's times that some row reaches, or none if the asset has no buckets."""
    asset = rows.problem.assets[rows.problem.names.index(name)]
    if (field := _field_of(asset, SmileBuckets)) is None:
        return []
    first = parameter_axes(rows)[f"assets.{name}.{field}.shifts.0"]
    times = smile.times - age_of(rows)[:, None]
    # A time's buckets begin at the time before it, so they matter only to a trade that outlives that one.
    before = np.pad(times[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)
    reached = (before < own_number(rows, "contract.expiry")[:, None]) & (before < times)
    steps = np.arange(STRIKES) - STRIKES // 2
    return [
        Pillar(
            range(first + STRIKES * k, first + STRIKES * (k + 1)),
            times[:, k],
            reached[:, k].astype(float),
            strikes=smile.forwards[:, k] * np.exp(steps[:, None] * smile.spacings[:, k]),
        )
        for k in np.flatnonzero(reached.any(axis=0)).tolist()
    ]


def _smile(rows: Rows, sound: Indices, name: str) -> Smile:
    """Places the named asset's buckets for each row, reading each distinct market once.

    `sound` lists the rows that break no rule. Any other borrows the figures of one of those.
    """
    market_paths = ("rates.", "currencies.", "as_of", f"assets.{name}.")
    market = [column[sound] for path, column in rows.columns.items() if path.startswith(market_paths)]
    leaders, groups = np.zeros(1, int), np.zeros(rows.count, int)
    if market:
        table = np.column_stack(market)
        _, leaders, groups[sound] = np.unique(table, axis=0, return_index=True, return_inverse=True)
    figures = []
    for leader in sound[leaders].tolist():
        numbers = rows.row(leader)
        asset: Any = rows.layout.assemble(numbers).assets[name]
        given_buckets = getattr(asset, field) if (field := _field_of(asset, SmileBuckets)) else None
        times = given_buckets.times if given_buckets else _bucket_times(asset)
        variances, forwards, by_strike = read_smile(rows.layout, numbers, name, np.zeros(1), times)
        spacings = (
            given_buckets.spacings
            if given_buckets
            else np.maximum(SPACING * np.sqrt(variances[:, 0]), _LEAST_SPACING)
        )
        figures.append((times, spacings, forwards))
    sticky: Sticky = asset.stickiness() or ("strike" if by_strike else "moneyness")
    return Smile(sticky, *np.array(figures)[groups].swapaxes(0, 1))


def _bucket_times(asset: SmileAsset) -> Floats:
    """The times of the asset's buckets: its surface's expiries, or the usual tenors if it has no surface.

    Of many expiries, those nearest to the usual tenors are kept. The times are padded to one length, so that
    every asset's buckets share a compiled program.
    """
    field = _field_of(asset, Surface)
    times = np.array(getattr(asset, field).times if field else list(TENORS.values()))
    if len(times) > MOST_COSTLY_TENORS:
        times = np.unique([times[np.abs(times - tenor).argmin()] for tenor in TENORS.values()])
    return np.pad(times, (0, MOST_COSTLY_TENORS - len(times)), mode="edge")


def _field_of(asset: Any, kind: type) -> str | None:
    """The name of the asset's first field that holds a `kind`, if any does."""
    return next((name for name, value in asset if isinstance(value, kind)), None)

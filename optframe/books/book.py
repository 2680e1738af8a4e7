"""Prices a book: groups its rows, cuts the groups into pieces, and runs those here or on a cluster."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Unpack

import numpy as np
import polars as pl

from optframe.books.columns import Mapped, map_columns
from optframe.books.grouping import Group, groups
from optframe.books.outcome import Cautions, Remarks
from optframe.books.pieces import Order, price_piece
from optframe.books.results import Results, beside, numeric_columns
from optframe.errors import OptframeWarning
from optframe.pricing.rows import Rows
from optframe.pricing.threads import in_parallel
from optframe.solver.interface import Solver
from optframe.solver.matching import candidates, requested
from optframe.spec.root import Spec
from optframe.spec.settings import Automatic
from optframe.tables import ReadOptions, Source, Table, read_table

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[int], None]

_PIECE_ROWS = 131_072
_PIECE_SECONDS = 2.0
_FEWEST_ROWS = 8


def price_book(
    table: Source,
    template: Spec | None = None,
    solver: str | Solver | None = None,
    tolerance: float | None = None,
    greeks: bool = False,
    *,
    client: Client | None = None,
    **options: Unpack[ReadOptions],
) -> pl.DataFrame:
    """The table, in its order, with `price`, `error`, `solver`, `status` and, if asked, the Greeks.

    Each row is the template with that row's columns set. A bad row gets its reason in `status`,
    and the rest are priced. `client` is a `dask.distributed` client to spread the work over.
    """
    pricing = BookPricing(template, solver, tolerance, greeks, client)
    book = read_table(table, **options)
    return pricing.deliver(book, pricing.price(book))


@dataclass
class BookPricing:
    """Prices the batches of one book, and gathers its warnings."""

    template: Spec | None
    solver: str | Solver | None
    tolerance: float | None
    greeks: bool
    client: Client | None = None
    cautions: Cautions = field(default_factory=Cautions)

    def price(self, table: Table, progress: Progress = lambda rows: None) -> pl.DataFrame:
        """`progress` is told the number of rows of each piece that is done."""
        mapped, remarks = self.begin(table)
        results = Results(table, mapped.underlyings, self.greeks, remarks)
        work = [pair for group in groups(table, mapped, remarks) for pair in self.pieces(group)]
        if self.client is None:

            def price(piece: Group, order: Order) -> None:
                results.add(piece, price_piece(piece.rows, order))

            run_here(price, work, _is_quick, progress)
        else:
            from optframe.books.cluster import price_on_cluster

            for piece, priced in price_on_cluster(self.client, work):
                results.add(piece, priced)
                progress(piece.rows.count)
        return self.finish(table, mapped, remarks, results.columns)

    def begin(self, table: Table, optional: Sequence[str] = ()) -> tuple[Mapped, Remarks]:
        requested(Automatic(), self.solver, self.tolerance)  # a wrong argument is no row's fault
        mapped = map_columns(table, self.template, optional)
        return mapped, Remarks(cautions=[(np.zeros(0, np.intp), note) for note in mapped.notes])

    def finish(
        self, table: Table, mapped: Mapped, remarks: Remarks, added: Callable[[], list[pl.Series]]
    ) -> pl.DataFrame:
        remarks.use_names(mapped.columns)
        results = added()  # first, since it may read a column
        frame = beside(table.passed_through(), results, remarks)
        self.cautions.add(remarks, table.start)
        return frame

    def deliver(self, table: Table, frame: pl.DataFrame) -> pl.DataFrame:
        """For a caller in Python: issues the warnings, and gives a file's numbers as numbers."""
        for line in self.cautions.lines():
            warnings.warn(line, OptframeWarning, stacklevel=3)
        return frame.with_columns(numeric_columns(table)) if table.from_file else frame

    def pieces(self, group: Group) -> Iterator[tuple[Group, Order]]:
        """Cut by cost alone, so that the results do not depend on who does the work."""
        settings = requested(group.spec.solver, self.solver, self.tolerance)
        order = Order(*candidates(group.rows.problem, settings), settings.tolerance, self.greeks)
        seconds = order.fitting[0].seconds if order.fitting else 0.0
        size = _PIECE_ROWS
        while size > _FEWEST_ROWS and size * seconds > _PIECE_SECONDS:
            size //= 2
        for start in range(0, group.rows.count, size):
            yield group.part(start, start + size), order


def run_here(
    job: Callable[[Group, Order], None],
    work: Sequence[tuple[Group, Order]],
    is_quick: Callable[[Rows, Order], bool],
    progress: Progress,
) -> None:
    """Quick pieces run side by side. A slow one spreads its own rows, and so stops at Ctrl-C."""

    def run(pair: tuple[Group, Order]) -> None:
        job(*pair)
        progress(pair[0].rows.count)

    quick = [is_quick(piece.rows, order) for piece, order in work]
    in_parallel(run, list(itertools.compress(work, quick)))
    for pair, done in zip(work, quick, strict=True):
        if not done:
            run(pair)


def _is_quick(rows: Rows, order: Order) -> bool:
    return not order.fitting or order.fitting[0].seconds < 1e-6

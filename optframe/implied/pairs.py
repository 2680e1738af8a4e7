"""The calls and puts of one strike and expiry that put-call parity is measured on."""

from dataclasses import dataclass, fields

import numpy as np
import polars as pl
from numpy.typing import NDArray

from optframe.chains.chain import Chain, Mask
from optframe.implied.smiles import Floats

Indices = NDArray[np.intp]

_EUROPEAN_PAIRS = 40  # nearest the money
_AMERICAN_PAIRS = 14  # fewer, since each needs its early-exercise premiums
_TICKS = (0.05, 0.01, 0.001, 0.0001)
_REACH = 0.3  # how far from the forward a pair may be, as a share of the larger of the two


@dataclass(frozen=True)
class Pairs:
    """Calls and puts of one strike and expiry, with their mid prices in `call` and `put`.

    They are in order of expiry, and then outwards from the strike at which a call and a put cost the same.
    """

    expiry: Indices
    """Each pair's place among the chain's times."""
    strike: Floats
    call: Floats
    put: Floats
    spread: Floats
    """The standard deviation of call − put, if each price is anywhere between its bid and ask."""
    call_row: Indices
    """The call's row in the chain."""
    put_row: Indices

    def where(self, chosen: Mask) -> "Pairs":
        return Pairs(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def median(self, values: Floats, weights: Floats | None = None) -> Floats:
        """For each pair, the weighted median of the values of its expiry."""
        order = np.lexsort([values, self.expiry])
        running = np.append(0.0, np.cumsum(np.ones(len(values)) if weights is None else weights[order]))
        first, end = (np.searchsorted(self.expiry, self.expiry, side) for side in ("left", "right"))
        half = (running[first] + running[end]) / 2
        below, above = (np.searchsorted(running, half, side) - 1 for side in ("left", "right"))
        medians: Floats = (values[order[below]] + values[order[above]]) / 2
        return medians


def find_pairs(chain: Chain, times: Floats) -> Pairs:
    """Chooses the pairs that parity is fitted to. `times` holds the chain's expiries, in order.

    Pairs near the money fix the forward. Those far from it tell most about the rate, and are added only if
    the rate is unknown.
    """
    width = chain["ask"] - chain["bid"]
    width = np.where(width > 0, width, _tick(chain.mid[chain.usable & (width == 0)]))
    quotes = (
        chain.contracts.select("type", "strike", "years")
        .with_row_index("row")
        .with_columns(mid=chain.mid, width=width, expiry=np.searchsorted(times, chain["years"]))
    )
    quotes = quotes.filter(chain.usable).unique(
        ["type", "strike", "expiry"], keep="last", maintain_order=True
    )
    pairs = quotes.filter(type="call").join(quotes.filter(type="put"), on=["expiry", "strike"], suffix="_put")
    strike, gap = pl.col("strike"), pl.col("mid") - pl.col("mid_put")
    rough_forward = (strike + gap).sort_by(gap.abs()).head(5).median().over("expiry")
    pairs = pairs.with_columns(
        spread=((pl.col("width") ** 2 + pl.col("width_put") ** 2) / 12).sqrt(),
        distance=(strike - rough_forward).abs(),
        forward=rough_forward,
    ).sort("expiry", "distance", "strike")

    rank, american = pl.int_range(pl.len()).over("expiry"), chain.exercise == "american"
    near = rank < (_AMERICAN_PAIRS if american else _EUROPEAN_PAIRS)
    within_reach = pl.col("distance") < _REACH * pl.max_horizontal(strike, "forward")
    if chain.known_rates:
        pairs = pairs.filter(near)
    elif american:
        # Above the forward, a put's premium is most of what parity would measure.
        pairs = pairs.filter(near | (within_reach & (strike < pl.col("forward"))))
        stride = (pl.len().over("expiry") - 1) // _AMERICAN_PAIRS
        pairs = pairs.filter(near | (rank % stride.clip(1) == 0))
    else:
        pairs = pairs.filter(near | within_reach)
    columns = (pairs[name].to_numpy() for name in ("strike", "mid", "mid_put", "spread", "row", "row_put"))
    return Pairs(pairs["expiry"].to_numpy().astype(np.intp), *columns)


def _tick(prices: Floats) -> float:
    """The step that single prices are rounded to, which stands in for their spread. 0 if there is none."""
    fits = (tick for tick in _TICKS if np.allclose(prices / tick, np.round(prices / tick), rtol=0, atol=1e-6))
    return next(fits, 0.0)

"""Geometric Brownian motion."""

from typing import ClassVar, Literal, final

from pydantic import Field

from optframe.spec.assets import Dividend, LognormalAsset
from optframe.spec.model import built_in
from optframe.spec.times import MAX_DATES


@built_in
@final
class GBM(LognormalAsset):
    """Geometric Brownian motion: the Black-Scholes-Merton asset."""

    kind: Literal["gbm"] = "gbm"
    dividends: tuple[Dividend, ...] = Field(default=(), max_length=MAX_DATES)
    pays_cash: ClassVar[bool] = True

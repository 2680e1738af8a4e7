"""The models that ship with optframe. Each is one file, and uses only what any plugin may."""

from optframe.plugin import Asset, Rates, Surface, hookimpl
from optframe_models.bates import Bates
from optframe_models.essvi import ESSVI
from optframe_models.future import Future
from optframe_models.heston import Heston
from optframe_models.hull_white import HullWhite
from optframe_models.local_volatility import LocalVolatility
from optframe_models.merton import Merton
from optframe_models.spline import Spline
from optframe_models.table import Table

__all__ = ["ESSVI", "Bates", "Future", "Heston", "HullWhite", "LocalVolatility", "Merton", "Spline", "Table"]


@hookimpl
def optframe_dynamics() -> list[type[Asset]]:
    return [Future, Heston, Merton, Bates, LocalVolatility]


@hookimpl
def optframe_rates() -> list[type[Rates]]:
    return [HullWhite]


@hookimpl
def optframe_surfaces() -> list[type[Surface]]:
    return [ESSVI, Table, Spline]

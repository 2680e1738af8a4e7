"""Option prices from short TOML specs, with error bounds that hold and Greeks by autodiff.

Names are imported at first use, so `import optframe` is quick and leaves JAX alone.
"""

from typing import TYPE_CHECKING

from optframe.lazy import exports as _exports
from optframe.version import __version__

if TYPE_CHECKING:
    from optframe.books.book import price_book
    from optframe.calibration.calibrator import calibrate
    from optframe.calibration.result import Calibration
    from optframe.errors import (
        DataError,
        NoSolverError,
        OptframeError,
        OptframeWarning,
        PluginError,
        SpecError,
    )
    from optframe.estimation.estimates import Estimation
    from optframe.estimation.estimator import estimate
    from optframe.implied.job import implied_volatility
    from optframe.pricing.cache import use_compilation_cache
    from optframe.pricing.result import Greeks, Result
    from optframe.pricing.single import price, pricer
    from optframe.registry import register, unregister
    from optframe.risks.analysis import risk
    from optframe.risks.pnl.analysis import pnl
    from optframe.risks.pnl.tables import PnL
    from optframe.risks.totals import Risk
    from optframe.spec.assets import Dividend
    from optframe.spec.averaging import Arithmetic, Geometric
    from optframe.spec.barriers import DoubleIn, DoubleOut, DownAndIn, DownAndOut, UpAndIn, UpAndOut
    from optframe.spec.cir import CIR
    from optframe.spec.combine import Basket, BestOf, Spread, WorstOf
    from optframe.spec.contract import Contract
    from optframe.spec.curves import VolatilityCurve, YieldCurve
    from optframe.spec.deal import Correlation
    from optframe.spec.editing import replace, to_toml
    from optframe.spec.events import Event
    from optframe.spec.exercise import American, Bermudan, European
    from optframe.spec.gbm import GBM
    from optframe.spec.loading import load, load_market
    from optframe.spec.market import Market
    from optframe.spec.payoffs import Call, DigitalCall, DigitalPut, Put
    from optframe.spec.rates import FlatRate, RateCurve
    from optframe.spec.root import Spec
    from optframe.studies.convergence import converge
    from optframe.studies.explanation import Explanation, explain
    from optframe.studies.replays import replay
    from optframe.studies.search import Solution
    from optframe.studies.solving import solve
    from optframe.studies.sweeps import sweep
else:
    __getattr__, __dir__ = _exports(globals())

__all__ = [
    "CIR",
    "GBM",
    "American",
    "Arithmetic",
    "Basket",
    "Bermudan",
    "BestOf",
    "Calibration",
    "Call",
    "Contract",
    "Correlation",
    "DataError",
    "DigitalCall",
    "DigitalPut",
    "Dividend",
    "DoubleIn",
    "DoubleOut",
    "DownAndIn",
    "DownAndOut",
    "Estimation",
    "European",
    "Event",
    "Explanation",
    "FlatRate",
    "Geometric",
    "Greeks",
    "Market",
    "NoSolverError",
    "OptframeError",
    "OptframeWarning",
    "PluginError",
    "PnL",
    "Put",
    "RateCurve",
    "Result",
    "Risk",
    "Solution",
    "Spec",
    "SpecError",
    "Spread",
    "UpAndIn",
    "UpAndOut",
    "VolatilityCurve",
    "WorstOf",
    "YieldCurve",
    "__version__",
    "calibrate",
    "converge",
    "estimate",
    "explain",
    "implied_volatility",
    "load",
    "load_market",
    "pnl",
    "price",
    "price_book",
    "pricer",
    "register",
    "replace",
    "replay",
    "risk",
    "solve",
    "sweep",
    "to_toml",
    "unregister",
    "use_compilation_cache",
]

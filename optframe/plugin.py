"""What a plugin author builds on. The built-in parts are in `optframe`, kernels in `optframe.numerics`.

Importing this does not import JAX; `jnp` and `numerics` here load at first use, so a plugin
that takes them from here keeps `optframe check` and error messages quick.
"""

from optframe.lazy import jnp, numerics
from optframe.pricing.programs import compiled
from optframe.registry import hookimpl
from optframe.solver.interface import Solver
from optframe.solver.ladder import Cost, Estimate, Ladder, Objection, Sampled
from optframe.solver.problem import Problem
from optframe.solver.timeline import Steps, Timeline
from optframe.spec.assets import Asset, DiffusionAsset, Step, SteppedAsset
from optframe.spec.averaging import Averaging
from optframe.spec.barriers import Barrier
from optframe.spec.combine import Combine
from optframe.spec.model import Rule
from optframe.spec.numbers import CorrelationValue, NonNegative, Number, Positive, Rate, Real, Volatility
from optframe.spec.payoffs import LinearPiece, Payoff, Vanilla
from optframe.spec.settings import Count, Seed

__all__ = [
    "Asset",
    "Averaging",
    "Barrier",
    "Combine",
    "CorrelationValue",
    "Cost",
    "Count",
    "DiffusionAsset",
    "Estimate",
    "Ladder",
    "LinearPiece",
    "NonNegative",
    "Number",
    "Objection",
    "Payoff",
    "Positive",
    "Problem",
    "Rate",
    "Real",
    "Rule",
    "Sampled",
    "Seed",
    "Solver",
    "Step",
    "SteppedAsset",
    "Steps",
    "Timeline",
    "Vanilla",
    "Volatility",
    "compiled",
    "hookimpl",
    "jnp",
    "numerics",
]

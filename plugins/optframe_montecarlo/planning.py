"""Reads a problem's structure, and chooses its simulation's route, levels and steps. No JAX here."""

from collections.abc import Iterable

from optframe import American, Basket, European, Geometric, Spread
from optframe.form import Clause, Extreme, InterestSinceTouch, Touch
from optframe.plugin import Problem, kept_by_structure
from optframe_montecarlo import dynamics
from optframe_montecarlo.draws import Draws, lattice_for
from optframe_montecarlo.plan import MOST_PATHS, Plan, Program, Route, TableSize
from optframe_montecarlo.structure import as_simulated, survival_levels

_MOST_WIDENED_ASSETS = 8

# What one path spends on one step, measured on a core with 256-bit registers.
_NORMAL_SECONDS, _CONDITIONED_SECONDS, _SHOCK_SECONDS = 6e-9, 5e-8, 6e-8
_PRICE_SECONDS, _LOCAL_SECONDS, _BRIDGE_SECONDS, _CLAUSE_SECONDS = 4e-9, 1.2e-8, 5e-8, 3e-9


@kept_by_structure
def plan_for(problem: Problem) -> Plan:
    """Chooses how a problem is simulated, and estimates the cost of a step, from its structure alone."""
    form, route, assets = as_simulated(problem.form), _route(problem), len(problem.assets)
    gaussian, local = dynamics.is_gaussian(problem), dynamics.has_local_volatility(problem)
    walked = route is Route.WALKER
    extremes = sum(isinstance(each, Extreme) for each in form.observables)
    touched = any(isinstance(each, Touch) for each in form.observables)
    bridged, american = touched or extremes > 0, isinstance(problem.exercise, American)
    levels = _levels(problem, touched, extremes)

    # A step is exact across a curve's pillar, unless it matters when in the step the price moved.
    shared_noise = "volatility-curve" in problem.terms and (assets > 1 or dynamics.has_random_rate(problem))
    pillars = (
        (bridged or form.is_continuous or shared_noise)
        and not (local or american)
        and problem.pillar_count > 0
    )
    intervals = problem.timeline_length(()) + problem.pillar_count * pillars
    if looks_ahead(problem) and assets > 1:
        first_steps = 32
    elif bridged or gaussian or (local and assets == 1):
        first_steps = 64
    else:
        first_steps = 40 if walked else 16

    # A step's normals are the prices' own, the models' and jumps', and spares for the Brownian bridges.
    others = dynamics.market_shocks(problem) + dynamics.jump_shocks(problem)
    own = 0 if route is Route.LOGNORMAL and others else assets
    spares = extremes + (
        levels == 1 and any(isinstance(each, InterestSinceTouch) for each in form.observables)
    )
    seconds = _CONDITIONED_SECONDS * (own + others)
    if walked:
        seconds = (
            _NORMAL_SECONDS * (own + spares) + _SHOCK_SECONDS * others + _CLAUSE_SECONDS * len(form.clauses)
        )
        seconds += assets * (_PRICE_SECONDS + _LOCAL_SECONDS * local + _BRIDGE_SECONDS * bridged)

    shifts_freely = (
        levels == 1 and not problem.dividend_count and not any(map(dynamics.shock_count, problem.assets))
    )
    survival = walked and shifts_freely and bool(survival_levels(form))
    ends = form.has_choice or (problem.has_events and any(clause.end for clause in form.clauses))
    on_dates_alone = not (bridged or form.is_continuous or dynamics.jump_shocks(problem))
    probing = walked and levels == 2 and intervals >= 2 * first_steps and on_dates_alone
    shape = Program(
        route=route,
        draws=Draws(0, 0, True, 0),
        own_factors=own,
        levels=levels,
        probing=probing,
        continuous=bridged or form.is_continuous,
        bridged=bridged,
        stops=min(_dates_of(problem, form.clauses), intervals) if walked and not form.is_continuous else 1,
        pillars=pillars,
        survival=survival,
        widened=None if ends else _widened_factor(problem, route, own),
        weighted=dynamics.jump_shocks(problem) > 0,
        fitted=not (problem.has_events or form.has_choice),
        hedged=touched and levels > 1 and not form.has_choice,
        fitting=None,
        table=TableSize(96 if probing else 64, 96) if local else None,
    )
    choices = [clause for clause in form.clauses if clause.choice]
    every_step = form.has_choice and form.is_continuous
    reviews = None if every_step else _dates_of(problem, choices) if choices else 0
    if american:  # its steps never double, since its policy's loss outweighs their bias
        paths_on_first_steps = MOST_PATHS
    else:
        paths_on_first_steps = 2**20 if problem.has_events else 2**16 if walked else 2**12
    return Plan(
        shape=shape,
        factors=own + others + spares,
        intervals=intervals,
        first_steps=first_steps,
        paths_on_first_steps=paths_on_first_steps,
        reviews=reviews,
        step_seconds=seconds + 1e-7 * survival,
        lattice=lattice_for(assets).size if looks_ahead(problem) else 0,
        curvature_step=0.1 if not walked else 0.5 if problem.has_events else 0.3,
        default_tolerance=_default_tolerance(problem, levels),
    )


def looks_ahead(problem: Problem) -> bool:
    """Says whether `LookAhead` applies: the option has early exercise and reads lognormal prices alone."""
    reads_more = problem.has_events or problem.averaging or problem.barrier or problem.lags
    return (
        problem.form.has_choice
        and dynamics.is_gaussian(problem)
        and not (reads_more or problem.dividend_count)
    )


def _route(problem: Problem) -> Route:
    """Chooses a route that integrates one normal exactly, if the contract allows, and else the walker."""
    conditioned = isinstance(problem.exercise, European) and not (problem.has_events or problem.barrier)
    if not conditioned or problem.dividend_count or dynamics.has_local_volatility(problem):
        return Route.WALKER
    if problem.lags and dynamics.has_random_rate(problem):  # each path has its own discount over the lag
        return Route.WALKER
    geometric = isinstance(problem.averaging, Geometric)
    if problem.combine:
        linear = (
            isinstance(problem.combine, Basket | Spread) and not geometric and not problem.floating_strike
        )
    elif problem.averaging is None or (geometric and not problem.floating_strike):
        return Route.LOGNORMAL
    else:
        linear = True
    return Route.SUM if linear and problem.payoff.linear_piece() else Route.WALKER


def _levels(problem: Problem, touched: bool, extremes: int) -> int:
    """Counts the step sizes to run: 3 for a bias of first order, 2 for second order, 1 for exact steps."""
    gaussian, local = dynamics.is_gaussian(problem), dynamics.has_local_volatility(problem)
    if (
        isinstance(problem.exercise, American)
        or extremes > 1
        or (local and dynamics.has_random_rate(problem))
    ):
        return 3
    if (touched and len(problem.assets) > 1) or (extremes and not gaussian):
        return 3
    if touched and not gaussian:
        return 2 if dynamics.is_one_diffusion(problem) else 3
    averaged = problem.averaging is not None and problem.averaging.continuous
    return 2 if averaged or not dynamics.steps_exactly(problem) else 1


def _default_tolerance(problem: Problem, levels: int) -> float | None:
    """Gives the tolerance that is reached in a second or so, or None where the usual default will do."""
    if looks_ahead(problem) and len(problem.assets) <= 2:
        return None if len(problem.assets) == 1 else 1e-4
    if problem.form.has_choice:
        simple = not problem.has_events and levels == 1 and len(problem.assets) == 1
        return 1e-4 if simple else 1e-3
    return (5e-4 if levels > 1 else 2e-4) if problem.has_events else None


def _dates_of(problem: Problem, clauses: Iterable[Clause]) -> int:
    """Counts the most dates on which the clauses can be due, expiry included."""
    return 1 + sum(problem.schedule_length(dates) for dates in {clause.dates for clause in clauses})


def _widened_factor(problem: Problem, route: Route, own_factors: int) -> int | None:
    """Chooses the factor to importance-sample: the one whose end holds most of the noise left, if any."""
    assets = len(problem.assets)
    if assets > _MOST_WIDENED_ASSETS:
        return None
    if route is Route.WALKER or (route is Route.LOGNORMAL and own_factors):
        return 0
    if assets == 2:
        return 1
    return own_factors if "rate-correlation" in problem.terms else None

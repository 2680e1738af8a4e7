"""The solver's settings, what it accepts, and the way in to its kernels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import Field

from optframe.plugin import (
    Barrier,
    CashFlows,
    Cost,
    DiffusionAsset,
    Ladder,
    Objection,
    PathSpan,
    Payoff,
    Problem,
    Sampled,
    Seed,
    ShortRate,
    SmileAsset,
    Solver,
    SteppedAsset,
)
from optframe_montecarlo import dynamics, limits, plan
from optframe_montecarlo.early import plan as early
from optframe_montecarlo.events import plan as events
from optframe_montecarlo.hedged import plan as hedged

_LONGEST_RUN = 86_400.0  # seconds


class MonteCarlo(Solver):
    """Simulation: randomised quasi-Monte Carlo with conditioning and control variates."""

    kind: Literal["monte-carlo"] = "monte-carlo"
    paths: Annotated[int, Field(strict=True, ge=2, le=plan.MOST_PATHS)] | None = Field(
        None, description="Paths in all. Left out, they rise until the tolerance is met."
    )
    steps: Annotated[int, Field(strict=True, ge=2, le=100_000)] | None = Field(
        None, description="Time steps, where the model needs any between the contract's dates."
    )
    seed: Seed = Field(0, description="The same seed and settings give the same price.")
    sampling: Literal["sobol", "pseudo-random"] = Field("sobol", description="Where the points come from.")

    input_settings = frozenset({"seed", "steps", "sampling"})
    padded_lengths = (64,)  # dates are cheap to pad; `compiled_as` chooses the room for steps
    understands = frozenset(
        {
            *(Payoff, "floating-strike", "european", "american", "bermudan", "events"),
            *("arithmetic", "geometric", "past-fixings", "continuous-averaging"),
            *("best-of", "worst-of", "spread", "basket"),
            *(Barrier, "discrete-monitoring"),
            *(SteppedAsset, DiffusionAsset, SmileAsset, "jumps", "volatility-curve", "dividends"),
            *("yield-curve", "zero-carry", "random-yield"),
            *("flat", "curve", ShortRate, "rate-correlation"),
        }
    )

    def objections(self, problem: Problem) -> Iterable[Objection]:
        sizes = _plan(problem)
        if early.applies(problem):
            yield from early.objections(problem)
        if not isinstance(sizes, early.ExercisePlan):
            yield from limits.objections(problem, sizes)
        if problem.has_events:
            yield from events.objections(problem)
        if self.paths and (seconds := self.cost(problem, self.paths).seconds) > _LONGEST_RUN:
            yield Objection(
                True, f"paths = {self.paths:,} would take about {seconds / 3600:,.0f} hours. Ask for fewer"
            )

    def cautions(self, problem: Problem, greeks: bool) -> Iterable[Objection]:
        sizes = _plan(problem)
        if isinstance(sizes, early.ExercisePlan):
            return early.cautions(problem, self.steps)
        return limits.cautions(problem, sizes, greeks, self.steps)

    def ladder(self, problem: Problem) -> Ladder:
        return _plan(problem).ladder(self.paths, self.steps)

    def cost(self, problem: Problem, resolution: int) -> Cost:
        return _plan(problem).cost(resolution, self.steps)

    def compiled_as(self, problem: Problem, resolution: int) -> Any:
        sizes = _plan(problem)
        program = sizes.events_program if isinstance(sizes, events.EventsPlan) else sizes.program
        return program(resolution, self.steps, self.sampling == "sobol")

    def inputs(self, problem: Problem, resolution: int) -> tuple[Any, ...]:
        from optframe_montecarlo.sampling import prepare

        program, sizes = self.compiled_as(problem, resolution), _plan(problem)
        if isinstance(program, early.ExerciseProgram):
            return prepare(program.pricing, self.seed), prepare(program.fitting, self.seed, 1), resolution
        if isinstance(sizes, events.EventsPlan):
            span = PathSpan(0, resolution, sizes.least_part(program, self.steps))
            fitting = program.fitting and prepare(program.fitting, self.seed, 1)
            return (
                fitting,
                prepare(program.pricing.draws, self.seed),
                span,
                sizes.coarse_steps(resolution, self.steps),
            )
        coarse_steps = plan.plan_for(problem).coarse_steps(resolution, self.steps)
        return prepare(program.draws, self.seed), resolution, coarse_steps

    def value(self, problem: Problem, program: Any, *inputs: Any) -> Sampled:
        from optframe_montecarlo import estimator, routes
        from optframe_montecarlo.early import bounds
        from optframe_montecarlo.events import pricing
        from optframe_montecarlo.hedged.pricing import price as hedged_price

        if isinstance(program, events.EventsProgram):
            priced = pricing.price if problem.has_events else hedged_price
            return priced(problem, program, *pricing.unpacked(*inputs))
        if isinstance(program, early.ExerciseProgram):
            return bounds.price(problem, program, *inputs)
        return routes.price(problem, program, estimator.Run(*inputs))

    def cash_flows(self, problem: Problem, program: Any, *inputs: Any) -> CashFlows:
        from optframe_montecarlo.events import pricing

        return pricing.cash_flows(problem, program, *pricing.unpacked(*inputs))


def _plan(problem: Problem) -> plan.PathPlan | early.ExercisePlan:
    if problem.has_events:
        return events.plan_for(problem)
    if not early.applies(problem):
        return plan.plan_for(problem)
    return early.plan_for(problem) if dynamics.is_gaussian(problem) else hedged.plan_for(problem)

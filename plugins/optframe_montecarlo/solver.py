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
    kept_by_structure,
)
from optframe_montecarlo import limits
from optframe_montecarlo.plan import LONGEST_RUN, MOST_PATHS, Program
from optframe_montecarlo.planning import plan_for


class MonteCarlo(Solver):
    """Simulation: randomised quasi-Monte Carlo with conditioning and control variates."""

    kind: Literal["monte-carlo"] = "monte-carlo"
    paths: Annotated[int, Field(strict=True, ge=2, le=MOST_PATHS)] | None = Field(
        None, description="Paths in all. Left out, they rise until the tolerance is met."
    )
    steps: Annotated[int, Field(strict=True, ge=2, le=100_000)] | None = Field(
        None, description="Time steps, where the model needs any between the contract's dates."
    )
    seed: Seed = Field(0, description="The same seed and settings give the same price.")
    sampling: Literal["sobol", "pseudo-random"] = Field("sobol", description="Where the points come from.")

    input_settings = frozenset({"seed", "steps", "sampling"})
    padded_lengths = (64,)  # dates are cheap to pad; `compiled_as` chooses the room for steps
    pads_events = True
    understands = frozenset(
        {
            *(Payoff, "floating-strike", "european", "american", "bermudan", "events", "payment-lag"),
            *("arithmetic", "geometric", "past-fixings", "continuous-averaging"),
            *("best-of", "worst-of", "spread", "basket"),
            *(Barrier, "discrete-monitoring"),
            *(SteppedAsset, DiffusionAsset, SmileAsset, "jumps", "volatility-curve", "dividends"),
            *(
                "yield-curve",
                "zero-carry",
                "random-yield",
                "smile-dividends",
                "quanto-drift",
                "funding-spread",
            ),
            *("flat", "curve", ShortRate, "rate-correlation"),
        }
    )

    def objections(self, problem: Problem) -> Iterable[Objection]:
        yield from limits.objections(problem, plan_for(problem))
        if self.paths and (seconds := self.cost(problem, self.paths).seconds) > LONGEST_RUN:
            yield Objection(
                True, f"paths = {self.paths:,} would take about {seconds / 3600:,.0f} hours. Ask for fewer"
            )

    def cautions(self, problem: Problem, greeks: bool) -> Iterable[Objection]:
        return limits.cautions(problem, plan_for(problem), greeks, self.steps)

    def ladder(self, problem: Problem) -> Ladder:
        return plan_for(problem).ladder(self.paths, self.steps)

    def cost(self, problem: Problem, resolution: int) -> Cost:
        return plan_for(problem).cost(resolution, self.steps)

    def compiled_as(self, problem: Problem, resolution: int) -> Program:
        return _sizes(problem, resolution, self.steps, self.sampling)[0]

    def inputs(self, problem: Problem, resolution: int) -> tuple[Any, ...]:
        from optframe_montecarlo.sampling import prepare

        program, span, steps = _sizes(problem, resolution, self.steps, self.sampling)
        fitting = program.fitting and prepare(program.draws, self.seed, 1)
        return prepare(program.draws, self.seed), fitting, span, steps

    def value(self, problem: Problem, program: Any, *inputs: Any) -> Sampled:
        from optframe_montecarlo import pricing

        return pricing.price(problem, program, pricing.Run(*inputs))

    def cash_flows(self, problem: Problem, program: Any, *inputs: Any) -> CashFlows:
        from optframe_montecarlo import pricing

        return pricing.cash_flows(problem, program, pricing.Run(*inputs))


@kept_by_structure
def _sizes(problem: Problem, paths: int, steps: int | None, sampling: str) -> tuple[Program, PathSpan, int]:
    """Gives the program to compile, the span of paths to run, and the steps of the coarsest level."""
    plan = plan_for(problem)
    return (
        plan.program(paths, steps, sampling == "sobol"),
        plan.span(paths, steps),
        plan.coarse_steps(paths, steps),
    )

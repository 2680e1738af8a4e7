"""Finite differences on one axis or two."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field

from optframe.plugin import (
    Barrier,
    Cost,
    Count,
    DiffusionAsset,
    Estimate,
    Ladder,
    Objection,
    Payoff,
    Problem,
    ShortRate,
    SmileAsset,
    Solver,
    TwoFactorAsset,
    hookimpl,
)
from optframe_fd import limits
from optframe_fd.convergence import trust_in
from optframe_fd.mesh import (
    Coarsest,
    Mesh,
    Program,
    axis_count,
    coarsest,
    is_dear_line,
    is_plane,
    program,
    work,
)

_MOST_FORWARD = 24  # first derivatives, past which the adjoint repays its longer compiling
_LONGEST_SECONDS = 10.0
_LONGEST_FOR_GREEKS = 1.0  # seconds of a price; all its Greeks take some thirty times as long


class FiniteDifference(Solver):
    """The pricing equation on a grid: one asset, two assets, or one asset and a second factor."""

    kind: Literal["finite-difference"] = "finite-difference"
    steps: Count | None = Field(None, description="Time steps of the finest grid. Space points follow.")
    scheme: Literal["adi", "implicit"] = Field("adi", description="Second order, or fully implicit.")

    padded_lengths = (16, 64, 512)

    understands = frozenset(
        {
            Payoff,
            DiffusionAsset,
            SmileAsset,
            TwoFactorAsset,
            ShortRate,
            Barrier,
            *("european", "american", "bermudan", "discrete-monitoring", "events", "payment-lag"),
            *("dividends", "smile-dividends", "volatility-curve", "yield-curve", "zero-carry"),
            *("flat", "curve", "rate-correlation", "quanto-drift", "funding-spread"),
            *("best-of", "worst-of", "spread", "basket"),
            *("arithmetic", "continuous-averaging", "past-fixings", "floating-strike"),
        }
    )

    def objections(self, problem: Problem) -> Iterable[Objection]:
        return limits.objections(problem)

    def cautions(self, problem: Problem, greeks: bool) -> Iterable[Objection]:
        return limits.greek_cautions(problem) if greeks else ()

    def ladder(self, problem: Problem) -> Ladder:
        """Lists the grids by their counts of time steps, and says how far their changes are trusted."""
        grid = self._coarsest(problem)
        if not axis_count(problem):
            return Ladder((grid.steps,), forward_mode=True)
        last = grid.usual
        while work(problem, grid, 2 * last, self._implicit).seconds < _LONGEST_SECONDS:
            last *= 2
        pin = None if self.steps is None else max(-(-self.steps // grid.steps), 4)
        ladder = Ladder.doubling(grid.first, last, 1 if self._implicit else 2, setting="steps", pin=pin)
        ladder = replace(ladder, **trust_in(problem, self._implicit)._asdict())
        steps = tuple(grid.steps * refinement for refinement in ladder.resolutions)
        usual = steps[-1] if ladder.pinned else grid.steps * grid.usual
        quick = [n for n in steps if self.cost(problem, n).seconds <= _LONGEST_FOR_GREEKS]
        most = max([usual, *quick])
        if problem.has_events and is_plane(problem):
            # Their Greeks take minutes, so they are ranked by the finest grid, and so after a simulation.
            usual = steps[-1]
        ladder = replace(
            ladder, forward_mode=True, most_forward=_MOST_FORWARD, long_arrays=is_dear_line(problem)
        )
        return replace(ladder, resolutions=steps, usual=usual, most_for_greeks=most)

    def cost(self, problem: Problem, resolution: int) -> Cost:
        grid = self._coarsest(problem)
        return work(problem, grid, resolution // grid.steps, self._implicit)

    def compiled_as(self, problem: Problem, resolution: int) -> Program:
        grid = self._coarsest(problem)
        return program(problem, grid, resolution // grid.steps)

    def inputs(self, problem: Problem, resolution: int) -> tuple[Any, ...]:
        """Gives the counts that complete a `Mesh`. They are traced, so that grids can share a program."""
        grid = self._coarsest(problem)
        return grid.cells, grid.shared_steps, grid.least_steps, resolution // grid.steps

    def value(self, problem: Problem, resolution: Program, *counts: Any) -> Estimate:
        from optframe_fd.march import March

        return March(problem, Mesh(resolution, self._implicit, *counts)).price()

    @property
    def _implicit(self) -> bool:
        return self.scheme == "implicit"

    def _coarsest(self, problem: Problem) -> Coarsest:
        return coarsest(problem, self._implicit)


@hookimpl
def optframe_solvers() -> list[type[Solver]]:
    return [FiniteDifference]

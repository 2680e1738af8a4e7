"""A simulation's plan gives the program, the steps and the cost for any count of paths. No JAX here."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

from optframe.plugin import Cost, Ladder, PathSpan
from optframe_montecarlo.draws import REPLICATES, Draws, power_of_two

MOST_PATHS = 2**30
PROBED = 4
"""Where the dates are closer than the steps need be, the finer level is run on one path in this many."""

# Times are in seconds of one core.
_PATIENCE = 12.0  # unasked, a price takes no longer
_GREEK_SECONDS = (0.3, 3.0)  # a Greek climbs to the paths of a price that takes between these
_PART_SECONDS = (2e-3, 2.0)  # a part that runs on its own lasts between these
LONGEST_RUN = 86_400.0
_FEWEST_FOR_CONTROLS = 256  # paths
_MOST_STEP_GROWTH = 16
_CHEAP_PATHS = 2**18  # up to so many, spare steps on the quick routes cost less than another program
_FITTING_PATHS, _FEWEST_FITTING_PATHS, _FITTING_ROWS = 2**15, 2**11, 2**20
_LOOKING_BLOCK = 64  # paths, each with its lattice beside it

# What one path spends on a choice, measured on a core with 256-bit registers.
_REVIEW_SECONDS, _LOOK_SECONDS, _FITTING_EFFORT = 2e-7, 1e-7, 4


class Route(enum.Enum):
    """How a path is valued."""

    WALKER = enum.auto()
    """It is walked through the contract's form, whatever that is."""
    LOGNORMAL = enum.auto()
    """What the payoff sees is lognormal, given the shocks to rates and volatility."""
    SUM = enum.auto()
    """It is a sum of lognormals, under a call, a put or a digital."""


class TableSize(NamedTuple):
    """A local volatility's table has this many slices of time and cells of price, on the finest level."""

    slices: int
    cells: int


class FittingSize(NamedTuple):
    """An exercise policy is fitted on arrays of these sizes."""

    paths: int
    reviews: int
    """Room for the dates on which a policy acts."""


class Program(NamedTuple):
    """All that a compiled simulation depends on, besides the padded problem."""

    route: Route
    draws: Draws
    own_factors: int
    """The normals of a step that belong to the prices. The market's follow, then the jumps', then spares."""
    levels: int
    """Each path is run with this many sizes of step, each half as long as the last. 1 if steps are exact."""
    probing: bool
    """The finer of two levels only measures the coarser one's bias, on some of the paths (Giles, 2008)."""
    continuous: bool
    """Whether the contract reads the path between its dates."""
    bridged: bool
    """Whether it reads the path between the steps too."""
    stops: int
    """Room for the dates on which a clause is due."""
    pillars: bool
    """Whether the curves' pillars need nodes."""
    survival: bool
    """Whether one-step survival smooths the contract's conditions."""
    widened: int | None
    """The factor whose end is drawn from a wider normal."""
    weighted: bool
    """Whether the paths carry weights, for the widened factor or for their jumps."""
    fitted: bool
    """Whether control variates are fitted."""
    hedged: bool
    """Whether the control variates include the gains of hedges against a barrier."""
    fitting: FittingSize | None
    """The sizes of the policy's fit, if there is a choice."""
    table: TableSize | None


@dataclass(frozen=True)
class Plan:
    """A plan sizes a simulation. In its methods, `asked` is the user's setting of `steps`, or None."""

    shape: Program
    """The program, but for what depends on the settings."""
    factors: int
    """The normals that one step of a path takes."""
    intervals: int
    """The most intervals into which the contract's dates, and any pillars, can cut its life."""
    first_steps: int
    """The finest level's steps at the lowest resolution, where steps from date to date are not exact."""
    paths_on_first_steps: int
    """With more paths, the steps double. The noisier a path's value, the later their bias stands out."""
    reviews: int | None
    """The dates on which a policy acts: 0 without one, and None if it acts on every step."""
    step_seconds: float
    """What one path spends on one step of one level."""
    lattice: int
    """The other steps that each path tries on each date, if it looks ahead."""
    default_tolerance: float | None
    curvature_step: float
    """The noisier a route's gradient is, the wider the step of its differences."""

    @property
    def stride(self) -> int:
        """The finest steps in one of the coarsest."""
        return 1 << self.shape.levels - 1

    def coarse_steps(self, paths: int, asked: int | None) -> int:
        """Counts the coarsest level's steps. Unless `asked`, they double as the paths rise sixteenfold."""
        if self.shape.levels == 1:
            return 1
        return -(-(asked or self.first_steps * self._growth(paths)) // self.stride)

    def program(self, paths: int, asked: int | None, sobol: bool) -> Program:
        """Completes `shape` with the sizes, and the variance reduction, that suit this many paths."""
        shape, capacity, enough = self.shape, self._capacity(paths, asked), paths >= _FEWEST_FOR_CONTROLS
        draws = self._draws(capacity)._replace(
            sobol=sobol, replicates=min(REPLICATES, paths), interleaved=shape.route is not Route.WALKER
        )
        widened = shape.widened if sobol and enough else None
        fineness = min(power_of_two(max(self.stride * self.coarse_steps(paths, asked) // 64, 1)), 8)
        return shape._replace(
            draws=draws,
            stops=min(max(power_of_two(shape.stops), 16 if shape.stops <= 16 else 64), capacity),
            widened=widened,
            weighted=shape.weighted or widened is not None,
            fitted=shape.fitted and enough,
            hedged=shape.hedged and enough,
            fitting=self._fitting(paths, asked),
            table=shape.table and TableSize(*(fineness * each for each in shape.table)),
        )

    def span(self, paths: int, asked: int | None) -> PathSpan:
        """Gives the range of paths, with the least and the most that one part of a long run may take.

        Each part fits the policy and the tables anew, so it must be long enough to repay that.
        """
        per_path = self._path_seconds(paths, asked)
        shortest = max(
            _PART_SECONDS[0] * (10 if self.shape.table else 1), 2 * self._fitting_seconds(paths, asked)
        )
        whole_blocks = REPLICATES * self._draws(self._capacity(paths, asked)).points
        least = max(
            power_of_two(round(shortest / per_path) + 1), whole_blocks * (PROBED if self.shape.probing else 1)
        )
        most = max(power_of_two(round(_PART_SECONDS[1] / per_path) + 1) // 2, least)
        return PathSpan(0, paths, least, most)

    def cost(self, paths: int, asked: int | None) -> Cost:
        """Estimates the warm time and the peak memory of a run."""
        capacity, fitting = self._capacity(paths, asked), self._fitting(paths, asked)
        floats_held = capacity * self._draws(capacity).points * (10 * self.factors + 20)
        floats_held += fitting.paths * (fitting.reviews + 20) * (8 * self.factors + 24) if fitting else 0
        seconds = self._path_seconds(paths, asked) * paths + self._fitting_seconds(paths, asked)
        return Cost(1e-4 + seconds, 1e8 + 8.0 * floats_held)

    def ladder(self, paths: int | None, asked: int | None) -> Ladder:
        """Lists the counts of paths to try in turn, within the time allowed. A given `paths` pins it."""
        smooth = self.shape.route is not Route.WALKER
        common = {"setting": "paths", "adjoint": True, "curvature_step": self.curvature_step}
        if paths:
            return Ladder((paths,), pinned=True, **common)  # type: ignore[arg-type]

        def within(seconds: float, candidates: list[int]) -> list[int]:
            """Keeps the counts of paths that run within that time, or else the first."""
            return [n for n in candidates if self.cost(n, asked).seconds <= seconds] or candidates[:1]

        doubling = [n for n in (2**power for power in range(31)) if n >= self._first_paths]
        if smooth:  # Sobol points do far better there at a power of two
            resolutions = within(_PATIENCE, doubling[::2])
        else:
            resolutions = within(_PATIENCE, sorted({*doubling, *(3 * n for n in doubling[2:-2])}))
        if not smooth:
            usual = within(1.0, resolutions)[-1]
        elif self.shape.route is Route.SUM and self.factors == 1:  # the controls leave an Asian little noise
            usual = resolutions[0]
        else:
            usual = resolutions[:3][-1]
        least, most = (within(seconds, resolutions)[-1] for seconds in _GREEK_SECONDS)
        return Ladder(
            tuple(resolutions),
            usual=usual,
            least_for_greeks=2**12 if smooth else least,
            most_for_greeks=most,
            # Where a climb keeps its paths, to fall short costs nothing, so it hopes for the best.
            noise_order=None if smooth else 1.0 if self.shape.levels == 1 else 0.7,
            utmost=within(LONGEST_RUN, doubling)[-1],
            default_tolerance=self.default_tolerance,
            **common,  # type: ignore[arg-type]
        )

    @property
    def _first_paths(self) -> int:
        """The paths of the lowest resolution."""
        if self.shape.route is Route.WALKER:
            return REPLICATES * self._draws(self._capacity(0, None)).points
        return 2**10 if self.shape.levels == self.intervals == 1 and self.factors <= 8 else 2**8

    def _draws(self, capacity: int) -> Draws:
        draws = Draws(capacity, self.factors, True, REPLICATES)
        return draws._replace(widest=_LOOKING_BLOCK) if self.lattice else draws

    def _growth(self, paths: int) -> int:
        """Gives the power of two by which `first_steps` is multiplied for this many paths."""
        growth = 1
        while growth < _MOST_STEP_GROWTH and paths > self.paths_on_first_steps * growth**4:
            growth *= 2
        return growth

    def _steps(self, paths: int, asked: int | None) -> int:
        """Estimates the number of steps on the finest level."""
        return self.stride * max(self.coarse_steps(paths, asked), self.intervals)

    def _capacity(self, paths: int, asked: int | None) -> int:
        """Gives the steps that the program has room for. Compiling is slow, so there are few sizes."""
        walked, coarse = self.shape.route is Route.WALKER, self.coarse_steps(paths, asked)
        if self.shape.levels > 1:
            needed = coarse + self.intervals - 1 if asked or walked else max(coarse, self.intervals)
            return max(power_of_two(self.stride * needed), 32)
        if self.intervals == 1:
            return 1
        if self.intervals <= 64 and (walked or paths <= _CHEAP_PATHS):
            return 16 if self.intervals <= 16 else 64
        return max(power_of_two(self.intervals), 4)

    def _fitting(self, paths: int, asked: int | None) -> FittingSize | None:
        """Sizes the policy's fit, if any. Past 2²⁰ paths it is fourfold, as its loss would stand out."""
        if self.reviews == 0:
            return None
        capacity = self._capacity(paths, asked)
        reviews = capacity if self.reviews is None else min(max(power_of_two(self.reviews), 16), capacity)
        count = max(min(_FITTING_PATHS, _FITTING_ROWS // reviews), _FEWEST_FITTING_PATHS)
        if self.lattice:  # the values have little noise, so the count follows that of the functions
            count = _FEWEST_FITTING_PATHS * min(self.factors, 2)
        return FittingSize(count * (4 if paths > 2**20 else 1), reviews)

    def _path_seconds(self, paths: int, asked: int | None) -> float:
        """Estimates the time that one path takes on all of the levels, its choices included."""
        steps = (
            self._steps(paths, asked) if self.shape.route is Route.WALKER else self._capacity(paths, asked)
        )
        every_level = 0.5 + 1 / PROBED if self.shape.probing else 2 - 1 / self.stride
        reviews = steps * every_level if self.reviews is None else self.reviews * self.shape.levels
        review_seconds = (_REVIEW_SECONDS + _LOOK_SECONDS * self.lattice) * self.shape.own_factors
        return self.step_seconds * (steps + 1) * every_level + review_seconds * reviews

    def _fitting_seconds(self, paths: int, asked: int | None) -> float:
        fitting = self._fitting(paths, asked)
        effort = 1 if self.lattice else _FITTING_EFFORT if self.reviews is None else 2
        return effort * fitting.paths * self._path_seconds(paths, asked) if fitting else 0.0

"""Gives a contract's form its numbers on the nodes of a diary, and the path between the closes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from optframe.form.clauses import Form, Terms
from optframe.form.expressions import Extreme, InterestSinceTouch, Observable, Term, Touch
from optframe.form.from_events import form_of_events
from optframe.form.from_parts import form_of_parts, numbers_of_parts, payout_less_jumps
from optframe.form.running import BoundContract, Observation
from optframe.lazy import jax, jnp
from optframe.live.diary import Diary, Floats
from optframe.spec.combine import BestOf, WorstOf
from optframe.spec.contract import Contract
from optframe.spec.packaging import asset_names, named_numbers
from optframe.spec.payoffs import Digital, Vanilla


def whole_form(contract: Contract, underlyings: Sequence[str]) -> Form:
    """The form over the contract's whole life, without its choices, since none has been taken."""
    if contract.events is None:
        form = form_of_parts(contract, len(underlyings), {"fixings"}, can_gap=False)
    else:
        listed = [name for name, value in named_numbers(contract).terms.items() if isinstance(value, tuple)]
        # With counts for their dates, no event is taken to have passed.
        events = [x.model_copy(update={"dates": x.dates and len(x.dates)}) for x in contract.events]
        form = form_of_events(events, asset_names(contract, underlyings), listed)
    return Form(tuple(clause for clause in form.clauses if not clause.choice))


def bound(contract: Contract, form: Form, diary: Diary) -> BoundContract:
    """Binds the form to the numbers of the contract's first day and to the diary's nodes, to run in NumPy."""
    due: dict[str, Any] = {name: diary.total(name) > 0 for name in diary.nodes}
    if contract.events is None:
        return _bound_parts(contract, form, diary, due)
    terms, state = named_numbers(contract)
    numbers, by_date = terms | state, dict[str, dict[str, Any]]()
    for term in (part for part in form.walk() if isinstance(part, Term)):
        if term.schedule is not None:
            by_date.setdefault(term.schedule, {})[term.name] = diary.total(term.schedule, terms[term.name])
        elif term.name not in numbers:
            listed, _, index = term.name.partition(".")
            numbers[term.name] = terms[listed][int(index)]
    return BoundContract(form, Terms(numbers, by_date, due), arrays=np)


def _bound_parts(contract: Contract, form: Form, diary: Diary, due: dict[str, Any]) -> BoundContract:
    """As `bound`, for a contract of a payoff and its parts. `due` marks each schedule's nodes."""
    payoff: Any = contract.payoff

    def payout(price: Any) -> Any:
        with jax.enable_x64(True):  # a payoff is written in JAX, and is needed on one date only
            return np.asarray(payout_less_jumps(payoff, jnp.asarray(price)))

    if isinstance(payoff, Vanilla | Digital):
        numbers = numbers_of_parts(contract)
    else:
        with jax.enable_x64(True):
            numbers = {name: float(number) for name, number in numbers_of_parts(contract).items()}
    fixings = diary.total("fixings") if "fixings" in diary.nodes else np.zeros(len(diary.days))
    by_date: Any = {"fixings": {"fixings": fixings, "fixings_so_far": fixings.cumsum()}}
    return BoundContract(form, Terms(numbers | {"total": 0.0}, by_date, due), payout, np)


def reads_ranges(contract: Contract) -> bool:
    """Whether each asset's own low and high tell how far the watched price went, as a basket's do not."""
    if contract.combine is None or contract.barrier is None:
        return True
    lower, upper = contract.barrier.levels
    # The worst asset's low is the least of the lows, but its high is not the least of the highs.
    return isinstance(contract.combine, WorstOf if upper is None else BestOf if lower is None else ())


def path_observables(contract: BoundContract, lows: Floats, highs: Floats) -> dict[Observable, Any]:
    """Each running extreme and barrier touch at each node, from `lows` and `highs` of (assets, nodes)."""
    path: dict[Observable, Any] = {}
    nodes = np.arange(lows.shape[1])
    for observable in contract.form.observables:
        if isinstance(observable, Extreme):
            more_extreme, ends = (np.fmin, lows) if observable.side == "lowest" else (np.fmax, highs)
            path[observable] = more_extreme.accumulate(ends[observable.asset])
        elif isinstance(observable, Touch):
            low, high = (contract.value(observable.crossed, Observation(nodes, x), {}) for x in (lows, highs))
            path[observable] = np.maximum(low, high)
        elif isinstance(observable, InterestSinceTouch):
            path[observable] = np.zeros(len(nodes))  # a rebate is paid on the day of the touch
    return path

"""What the simulation recognises in a contract's form. Nothing here imports JAX."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

from optframe.form import (
    CONTINUOUSLY,
    EXPIRY,
    Arithmetic,
    Clause,
    Comparison,
    Constant,
    Expression,
    Extreme,
    Form,
    Function,
    Logic,
    Observable,
    Price,
    Select,
    State,
    Term,
    Touch,
)

_MOST_LEVELS = 3


@dataclass(frozen=True)
class NearestApproach(Observable):
    """The most that any of some amounts has come to, each on the dates of its schedule, up to now."""

    amounts: tuple[tuple[str, Expression], ...]


class Condition(NamedTuple):
    """A comparison that a small move of the prices can turn, and at which the value may therefore jump."""

    place: int
    """The index of its clause in the form."""
    comparison: Comparison


@functools.lru_cache(maxsize=1024)
def as_simulated(form: Form) -> Form:
    """Rewrites a contract so that its choices are sound and its Greeks have the least noise."""
    if form.has_choice:  # whoever chooses knows whether the barrier was touched, so it cannot stay a chance
        form = replace(form, clauses=tuple(_by_extremes(x) if x.sets else x for x in form.clauses))
    return functools.reduce(_with_nearest_approach, form.state, form)


@functools.lru_cache(maxsize=1024)
def conditions(form: Form) -> tuple[Condition, ...]:
    """Lists the form's comparisons that depend on the simulated prices, without repeats."""
    found = (
        Condition(place, part)
        for place, clause in enumerate(form.clauses)
        for part in clause.walk()
        # A continuous average's age is no random number.
        if isinstance(part, Comparison)
        and any(map(form.follows_the_market, part.of))
        and part.reads(Price, State, Extreme, NearestApproach)
    )
    return tuple(dict.fromkeys(found))


def survival_levels(form: Form) -> tuple[Condition, ...]:
    """Picks up to three linear conditions for one-step survival: the contract's endings, then expiry's."""
    if form.has_choice or any(not isinstance(each, Price) for each in form.observables):
        return ()

    def ends(condition: Condition) -> bool:
        clause = form.clauses[condition.place]
        return clause.end and clause.when is not None and condition.comparison in clause.when.walk()

    linear = [each for each in conditions(form) if all(x.is_linear_in_prices for x in each.comparison.of)]
    at_expiry = [each for each in linear if form.clauses[each.place].dates == EXPIRY]
    return tuple(dict.fromkeys([*filter(ends, linear), *at_expiry]))[:_MOST_LEVELS]


def _by_extremes(clause: Clause) -> Clause:
    """Rewrites a clause's touch, on one asset, as a comparison of its lowest or its highest price."""
    if not isinstance(clause.when, Touch):
        return clause

    def of_extreme(part: Expression) -> Expression:
        if not isinstance(part, Comparison):
            return part
        return replace(part, of=(Extreme("lowest" if "<" in part.operator else "highest", 0), part.of[1]))

    return replace(clause, when=clause.when.crossed.rewritten(of_extreme))


def _with_nearest_approach(form: Form, flag: str) -> Form:
    """Rewrites a flag that is only ever set to 1, as a knock-in's is, by how near the prices have come to it.

    Of the hundreds of dates on which a level may be watched, only the nearest approach decides the flag. It
    is spread as widely as the prices are, where a daily condition's jump is blurred by a day's move.
    """
    places = [place for place, clause in enumerate(form.clauses) if flag in dict(clause.sets)]
    setters = [form.clauses[place] for place in places]
    depths = [depth for clause in setters if clause.when and (depth := _depth(clause.when))]
    is_latch = all(
        dict(clause.sets)[flag] == Constant(1) and clause.dates != CONTINUOUSLY for clause in setters
    )
    is_read_first = any(State(flag) in clause.walk() for clause in form.clauses[: places[-1] + 1])
    if is_read_first or not is_latch or len(depths) < len(setters) or len({x[1] for x in depths}) > 1:
        return form
    nearest = NearestApproach(tuple((x.dates, depth[0]) for x, depth in zip(setters, depths, strict=True)))
    value = Select((Comparison((nearest, Constant(0)), depths[0][1]), Constant(1), Term(flag)))

    clauses: list[Clause] = []
    for clause in form.clauses:
        if State(flag) in clause.walk() or clause.choice:  # a policy reads the flag too
            clauses.append(Clause(clause.dates, sets=((flag, value),)))
        rest = replace(clause, sets=tuple(setting for setting in clause.sets if setting[0] != flag))
        if rest.pay or rest.sets or rest.end or rest.choice:
            clauses.append(rest)
    return replace(form, clauses=tuple(clauses))


def _depth(condition: Expression) -> tuple[Expression, str] | None:
    """Rewrites a condition as `amount > 0` or `amount >= 0`, and gives the amount and the operator.

    An "or" takes the larger of its amounts, and an "and" the smaller. It gives None for any other shape.
    """
    if isinstance(condition, Comparison) and condition.operator[0] in "<>":
        if not condition.reads(Price) or any(x.reads(State, Extreme, Comparison) for x in condition.of):
            return None
        larger_first = condition.of if condition.operator[0] == ">" else condition.of[::-1]
        return Arithmetic(larger_first, ("-",)), ">" + condition.operator[1:]
    if not isinstance(condition, Logic) or condition.name == "not":
        return None
    depths = [depth for depth in map(_depth, condition.of) if depth is not None]
    if len(depths) < len(condition.of) or len({operator for _, operator in depths}) > 1:
        return None
    amounts = tuple(amount for amount, _ in depths)
    return Function(amounts, "max" if condition.name == "or" else "min"), depths[0][1]

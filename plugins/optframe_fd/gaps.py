"""What a form's expressions say about the shape of its value. None of this needs JAX.

A gap is the difference whose sign settles a comparison, a `min`, a `max`, an `abs` or a choice.
"""

from collections.abc import Iterator

from optframe.form import Arithmetic, Comparison, Expression, Form, Function, Price


def gap_count(form: Form) -> int:
    """Counts the gaps in the form's comparisons, kinks and choices, which bounds the search for breaks."""
    gaps = sum(clause.choice is not None for clause in form.clauses)
    return gaps + sum(max(len(part.of) - 1, 1) for part in _branches(form))


def is_curved(form: Form) -> bool:
    """Whether some gap may be no straight line in the prices, between the breaks of those inside it."""

    def bends(part: Expression) -> bool:
        moving = [form.follows_the_market(operand) for operand in part.operands]
        if isinstance(part, Arithmetic):
            return any(
                (symbol == "/" and moving[k + 1])
                or (symbol == "*" and moving[k + 1] and any(moving[: k + 1]))
                for k, symbol in enumerate(part.operators)
            )
        return isinstance(part, Function) and part.name in ("exp", "log", "sqrt", "power") and any(moving)

    return any(bends(part) for branch in _branches(form) for part in branch.walk() if part.reads(Price))


def operations_on_prices(form: Form) -> set[str]:
    """Lists what the form does to prices: "+", "max", "power" and so on, or "compare" for a comparison."""
    found: set[str] = set()
    for part in form.walk():
        if isinstance(part, Arithmetic) and part.reads(Price):
            found |= set(part.operators)
        elif isinstance(part, Function | Comparison) and part.reads(Price):
            found.add(part.name if isinstance(part, Function) else "compare")
    return found


def _branches(form: Form) -> Iterator[Comparison | Function]:
    """Yields each comparison, `min`, `max` and `abs` in the form."""
    for part in form.walk():
        if isinstance(part, Comparison) or (
            isinstance(part, Function) and part.name in ("min", "max", "abs")
        ):
            yield part

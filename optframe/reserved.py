"""The names that release 1.0 gave to its own kinds and laws. No plugin may take one.

These lists never grow. Somebody's plugin may already bear a name that a later release builds in,
so such a name stays the plugin's, and the built-in one gives way.
"""

_SOLVERS = "analytic finite-difference monte-carlo trinomial"
_PARTS = """
    call put digital-call digital-put european american bermudan arithmetic geometric
    best-of worst-of spread basket up-and-out up-and-in down-and-out down-and-in double-out double-in
    gbm flat curve cir
"""
_LAWS = """
    prices-its-claims error-is-small convergence-order no-arbitrage-bounds monotone-in-spot
    monotone-in-strike convex-in-strike monotone-in-volatility geometric-below-arithmetic exercise-order
    american-above-intrinsic put-call-parity scaling best-plus-worst in-plus-out digital-is-call-spread
    solvers-agree error-covers limit-without-time limit-without-volatility cir-without-volatility
    greeks-match-differences
"""
_RESERVED = {
    family: frozenset(names.split())
    for family, names in {"solvers": _SOLVERS, "laws": _LAWS, "parts": _PARTS}.items()
}


def name_family(slot: str) -> str:
    """The set of names that a slot draws on. All parts share one, as solvers declare them by kind alone."""
    return slot if slot in ("solvers", "laws") else "parts"


def is_reserved(slot: str, name: str) -> bool:
    return name in _RESERVED[name_family(slot)]

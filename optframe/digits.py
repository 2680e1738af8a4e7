"""Numbers with no more digits than their error supports."""

import math

_MOST_DIGITS = 10
_PLAIN_DECIMALS = 12


def price_text(price: float, error: float | None) -> str:
    """The price as text, rounded to the place of the error's first digit, in ten significant digits at most.

    With no error, or one of zero, it has six significant digits.
    """
    if not error:
        return f"{price:.6g}"
    place = math.floor(math.log10(error))
    if price:
        place = max(place, math.floor(math.log10(abs(price))) + 1 - _MOST_DIGITS)
    rounded = round(price, -place) + 0.0  # adding zero turns -0.0 into 0.0
    if rounded and (-place > _PLAIN_DECIMALS or abs(rounded) >= 1e15):
        return f"{rounded:.{max(math.floor(math.log10(abs(rounded))) - place, 0)}e}"
    return f"{rounded:.{min(max(-place, 0), _PLAIN_DECIMALS)}f}"


def error_text(error: float | None) -> str:
    """The error as text with two digits, rounded up so that it is still a bound."""
    if not error:
        return "none" if error is None else "0"
    unit = 10.0 ** (math.floor(math.log10(error)) - 1)
    return f"{math.ceil(error / unit - 1e-9) * unit:.1e}"


def greek_text(greek: float, error: float | None) -> str:
    """The Greek as text with six significant digits, or fewer if its error supports no more."""
    return f"{greek:.6g}" if not error or error < 1e-5 * abs(greek) else price_text(greek, error)


def seconds_text(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"

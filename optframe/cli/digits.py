"""The formats of `optframe.digits`, which the reports share."""

from optframe.digits import error_text, greek_text, price_text, seconds_text

__all__ = ["error_text", "greek_text", "price_text", "seconds_text"]

"""Contracts as events, for the tests that share them."""

import optframe

ASSET = {"kind": "gbm", "spot": 100, "volatility": 0.25, "dividend_yield": 0.015}


def data(events=None, expiry=0.5, asset=None, rates=None, top=None, **contract):
    """On the market of `support.black_scholes`, with the asset named A."""
    return {
        "contract": {"expiry": expiry, **({"events": events} if events is not None else {}), **contract},
        "assets": {"A": asset if asset and "kind" in asset else ASSET | (asset or {})},
        "rates": rates or {"kind": "flat", "rate": 0.04},
        **(top or {}),
    }


def spec_of(*arguments, **options):
    return optframe.Spec.model_validate(data(*arguments, **options))

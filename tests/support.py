"""Specs and independent formulas that many tests share."""

import math
import re
from pathlib import Path
from statistics import NormalDist
from xml.etree import ElementTree

import optframe

ROOT = Path(__file__).parents[1]
SPECS = ROOT / "specs"


def example(name, changes=None):
    return optframe.load(SPECS / f"{name}.toml", changes)


def call(changes=None):
    """Spot 100, strike 105, half a year, volatility 25%, rate 4%, yield 1.5%."""
    return example("european-call", changes)


def black_scholes(sign=1, spot=100, strike=105, expiry=0.5, volatility=0.25, rate=0.04, dividend_yield=0.015):
    """The textbook price and Greeks."""
    normal, deviation = NormalDist(), volatility * math.sqrt(expiry)
    stock, cash = spot * math.exp(-dividend_yield * expiry), strike * math.exp(-rate * expiry)
    d1 = math.log(stock / cash) / deviation + deviation / 2
    d2 = d1 - deviation
    held, borrowed = sign * stock * normal.cdf(sign * d1), sign * cash * normal.cdf(sign * d2)
    vega = stock * normal.pdf(d1) * math.sqrt(expiry)
    return {
        "price": held - borrowed,
        "delta": held / spot,
        "gamma": vega / (spot**2 * volatility * expiry),
        "vega": vega,
        "theta": dividend_yield * held - rate * borrowed - vega * volatility / (2 * expiry),
        "rho": expiry * borrowed,
        "vanna": -vega * d2 / (spot * deviation),
        "volga": vega * d1 * d2 / volatility,
    }


def words_in(svg):
    """matplotlib draws text as shapes, and leaves each text in a comment."""
    assert ElementTree.parse(svg).getroot().tag.endswith("svg")
    return set(re.findall("<!-- (.*?) -->", svg.read_text(encoding="utf-8")))

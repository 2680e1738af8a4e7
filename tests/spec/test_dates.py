from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import optframe
from support import black_scholes, call, example

FRIDAY = date(2026, 1, 30)
NEW_YORK = ZoneInfo("America/New_York")
LAST_DAY = {"valuation_date": "2025-09-16T14:30:00", "contract.expiry": "2025-09-16"}


@pytest.mark.parametrize(
    ("expiry", "top", "years"),
    [
        ("27d", {}, 27 / 365),
        ("2W", {}, 14 / 365),
        ("3m", {}, 0.25),
        ("1.5y", {}, 1.5),
        ("27d", {"day_count": "ACT/360"}, 27 / 360),
        ("23d", {"day_count": "bus/252"}, 23 / 252),
        ("1m", {"valuation_date": FRIDAY}, 29 / 365),  # to 28 February, a Saturday, which is not rolled
        (date(2026, 7, 31), {"valuation_date": FRIDAY}, 182 / 365),
        ("2026-07-31", {"valuation_date": "2026-01-30", "day_count": "ACT/360"}, 182 / 360),
        (date(2026, 2, 13), {"valuation_date": FRIDAY, "day_count": "BUS/252"}, 10 / 252),
        (datetime(2026, 1, 30, 16), {"valuation_date": datetime(2026, 1, 30, 10)}, 0.25 / 365),
        ("2026-01-30T16:00:00-05:00", {"valuation_date": "2026-01-30T15:00:00Z"}, 0.25 / 365),
    ],
)
def test_the_year_fraction_is_used_and_shown(expiry, top, years):
    result = optframe.price(call({"contract.expiry": expiry} | top))
    assert result.year_fraction == pytest.approx(years, rel=1e-14)
    assert result.price == pytest.approx(black_scholes(expiry=years)["price"], abs=1e-11)


def test_business_days_skip_holidays_and_count_hours():
    # Wednesday 10:30 to Tuesday 16:00, over a holiday and a weekend.
    assert optframe.price(example("dates")).year_fraction == pytest.approx((3 + 5.5 / 24) / 252)


def test_offsets_cannot_be_mixed():
    with pytest.raises(optframe.SpecError, match="both have a UTC offset"):
        call({"contract.expiry": "2026-03-01T16:00:00Z", "valuation_date": "2026-01-30T10:00:00"})


def test_past_dates_pair_off_with_past_fixings():
    dated = example("live-asian", {"contract.averaging.kind": "geometric"})
    in_years = {
        "contract.expiry": 109 / 365,
        "contract.averaging.fixings": [d / 365 for d in (106, 15, 45, 74)],
    }
    assert optframe.price(dated).price == optframe.price(optframe.replace(dated, in_years)).price


def test_curves_interpolate_as_documented():
    # At 18 months: half-way in total variance, and half-way in the log of the discount factor.
    volatility, rate = ((0.26**2 + 2 * 0.24**2) / 2 / 1.5) ** 0.5, (0.035 + 2 * 0.042) / 2 / 1.5
    expected = black_scholes(-1, strike=100, expiry=1.5, volatility=volatility, rate=rate)
    result = optframe.price(example("curves"), greeks=True)
    assert result.price == pytest.approx(expected["price"], abs=1e-11)
    assert result.greeks.rho == pytest.approx(expected["rho"])
    # Theta meets the pricing equation at today's short rate and volatility.
    drift = (0.03 - 0.015) * 100 * expected["delta"] + 0.3**2 * 100**2 * expected["gamma"] / 2
    assert result.greeks.theta == pytest.approx(0.03 * expected["price"] - drift)


@pytest.mark.parametrize(
    ("today", "expiry", "hours"),
    [
        (datetime(2026, 3, 6, 16, tzinfo=NEW_YORK), datetime(2026, 3, 9, 16, tzinfo=NEW_YORK), 71),
        (pd.Timestamp("2026-10-30 16:00", tz=NEW_YORK), pd.Timestamp("2026-11-02 16:00", tz=NEW_YORK), 73),
        (datetime(2026, 11, 1, 1, tzinfo=NEW_YORK), datetime(2026, 11, 1, 1, fold=1, tzinfo=NEW_YORK), 1),
        (np.datetime64("2026-03-06T16:00:00.000000000"), np.datetime64("2026-03-19"), 12 * 24 + 8),
    ],
)
def test_a_change_to_summer_time_counts_the_same_after_saving(today, expiry, hours, tmp_path):
    spec = call({"valuation_date": today, "contract.expiry": expiry})
    (tmp_path / "saved.toml").write_text(optframe.to_toml(spec))
    for version in (spec, optframe.load(tmp_path / "saved.toml")):
        assert optframe.price(version).year_fraction == pytest.approx(hours / 24 / 365, rel=1e-14)


def test_a_past_expiry_is_refused_with_its_cause():
    with pytest.raises(optframe.SpecError, match=r"start of its day.*2025-09-16T16:00:00.*expiry_time"):
        call(LAST_DAY)
    with pytest.raises(optframe.SpecError, match=r"2025-09-15 is before valuation_date.*has expired"):
        call(LAST_DAY | {"contract.expiry": "2025-09-15"})
    with pytest.raises(optframe.SpecError, match="has expired"):
        call(LAST_DAY | {"expiry_time": "09:30"})


@pytest.mark.parametrize(
    ("changes", "hours"),
    [
        ({"expiry_time": time(16)}, 1.5),
        ({"expiry_time": "4pm", "contract.expiry": "2025-09-17"}, 25.5),
        ({"expiry_time": "16:00", "contract.expiry": "2025-09-16T15:00:00"}, 0.5),
        ({"expiry_time": "16:00", "valuation_date": "2025-09-16"}, 16),
        ({"expiry_time": "16:00-04:00", "valuation_date": "2025-09-16T14:30:00Z"}, 5.5),
        ({"expiry_time": "16:00 America/New_York", "valuation_date": "2025-09-16T14:30:00Z"}, 5.5),
    ],
)
def test_a_bare_expiry_takes_the_expiry_time(changes, hours, tmp_path):
    (tmp_path / "saved.toml").write_text(optframe.to_toml(call(LAST_DAY | changes)))
    result = optframe.price(optframe.load(tmp_path / "saved.toml"))
    assert (result.year_fraction, result.warnings) == (pytest.approx(hours / 24 / 365), [])


def test_a_fixing_on_the_day_of_expiry_moves_with_it():
    asian = {"contract.averaging": {"kind": "geometric", "fixings": ["2025-09-16"]}, "expiry_time": "16:00"}
    price = optframe.price(call(LAST_DAY | asian | {"contract.payoff.strike": 100})).price
    assert price == pytest.approx(black_scholes(strike=100, expiry=1.5 / 24 / 365)["price"])


@pytest.mark.parametrize(
    "given", ["16", "25:00", "noon", 16, "16:00 Mars/Olympus", "16:00 America", "16:00 am", "0:30 pm"]
)
def test_a_wrong_expiry_time_is_refused(given):
    with pytest.raises(optframe.SpecError, match=r"expiry_time: .*(time of day|time zone)"):
        call({"expiry_time": given})


def test_a_close_bare_expiry_gets_a_warning():
    (warning,) = optframe.price(call(LAST_DAY | {"contract.expiry": "2025-09-19"})).warnings
    assert "2025-09-19 is close" in warning
    assert optframe.price(call(LAST_DAY | {"contract.expiry": "2025-10-17"})).warnings == []

"""A history gives one asset, from its close, in whatever language its columns are named."""

import numpy as np
import pytest

from optframe import DataError, estimate

RANDOM = np.random.default_rng(3)
DAYS = np.busday_offset("2025-01-02", np.arange(80))
PATHS = 50 * np.exp(RANDOM.normal(0, 0.003, 80 * 20).cumsum()).reshape(80, 20).round(4)
OPEN, HIGH, LOW, CLOSE = PATHS[:, 0], PATHS.max(axis=1), PATHS.min(axis=1), PATHS[:, -1]
VOLUME = RANDOM.integers(10_000, 90_000, 80)
CHANGE = [f"{change:.2%}" for change in CLOSE / OPEN - 1]
ADJUSTED = CLOSE * np.where(np.arange(80) < 40, 0.9, 1)


def assert_one_asset(found, prices=CLOSE):
    (asset,) = found.assets.values()
    assert asset["volatility"] == pytest.approx(np.diff(np.log(prices)).std(ddof=1) * 252**0.5)
    assert asset["spot"] == CLOSE[-1]


def unnamed(*columns):
    return {"päev": DAYS} | {f"veerg {place}": column for place, column in enumerate(columns)}


@pytest.mark.parametrize(
    "names",
    [
        "Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen",
        "DATA,OTWARCIE,NAJWYZSZY,NAJNIZSZY,ZAMKNIECIE,WOLUMEN",
        "Date,Ouverture,Plus haut,Plus bas,Clôture,Volume",
        "Fecha,Apertura,Máximo,Mínimo,Último,Vol.",
        "Дата,Открытие,Максимум,Минимум,Закрытие,Объём",
    ],
)
def test_the_close_is_known_by_its_name(names):
    found = estimate(dict(zip(names.split(","), (DAYS, OPEN, HIGH, LOW, CLOSE, VOLUME), strict=True)))
    assert_one_asset(found)
    assert not found.warnings


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    "columns",
    [
        (OPEN, HIGH, LOW, CLOSE, VOLUME),
        (CLOSE, OPEN, HIGH, LOW, VOLUME, CHANGE),
        (VOLUME, LOW, HIGH, OPEN, CLOSE),
        (CLOSE - 0.1, CLOSE + 0.4, CLOSE - 0.5, CLOSE, 9000 + np.arange(80)),
        (CLOSE, VOLUME),
    ],
)
def test_the_close_is_known_by_its_numbers(columns, step):
    found = estimate({name: column[::step] for name, column in unnamed(*columns).items()})
    assert_one_asset(found)
    assert len(found.warnings) == 1


def test_an_adjusted_close_is_known_by_its_numbers():
    assert_one_asset(estimate(unnamed(OPEN, HIGH, LOW, CLOSE, ADJUSTED, VOLUME)), ADJUSTED)


@pytest.mark.parametrize(
    "columns", [(CLOSE, CLOSE - 0.1, CLOSE + 0.4, CLOSE - 0.5), (HIGH, LOW, CLOSE), (CLOSE, *[CHANGE] * 14)]
)
def test_where_the_numbers_do_not_tell_every_column_is_listed(columns):
    table = unnamed(*columns)
    with pytest.raises(DataError, match="--column") as refusal:
        estimate(table)
    assert all(repr(name) in str(refusal.value) for name in table)


def test_assets_that_keep_their_order_stay_assets():
    prices = [20, 90, 10, 40] * np.exp(RANDOM.normal(0, 0.01, (80, 4)).cumsum(axis=0))
    assert len(estimate(unnamed(*prices.T)).assets) == 4

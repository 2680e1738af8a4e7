"""The points, the blocks, the error of replicates, and the kernels of a step."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from optframe_montecarlo.shortrate import rate_integrals
from scipy.stats import qmc

from optframe import CIR
from optframe_montecarlo import sampling, sobol
from optframe_montecarlo.crossing import missed_both


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def test_direction_numbers_give_scipys_points():
    directions = sobol._reversed(sobol.direction_numbers(2048))
    points = qmc.Sobol(2048, scramble=False, bits=32).random_base2(11)
    for bit in range(11):  # in Gray code order, point 2^(k+1) − 1 is direction k
        assert np.array_equal(directions[:, bit] / 2**32, points[2 ** (bit + 1) - 1])


def test_each_scramble_keeps_one_point_in_every_cell():
    keys = np.random.default_rng(1).integers(0, 2**32, (2, 2, 3), np.uint32)
    indices = np.arange(256, dtype=np.uint32)
    points = np.asarray(jax.jit(sobol.scrambled_points)(sobol.direction_numbers(2), keys, indices))
    cells = (points[0] >> 28) * 16 + (points[1] >> 28)
    assert (np.sort(cells, axis=0) == indices[:, None]).all()
    assert len({tuple(column) for column in cells.T}) == 3


@pytest.mark.parametrize("steps", [7, 301])
def test_the_bridge_is_orthogonal_and_begins_with_the_end_point(steps):
    basis = np.asarray(jax.jit(sampling._increments)(np.eye(steps)))
    assert basis.T @ basis == pytest.approx(np.eye(steps), abs=1e-12)
    assert basis[:, 0] == pytest.approx(steps**-0.5)


@pytest.mark.parametrize("use_sobol", [True, False])
def test_only_the_paths_in_use_count(use_sobol):
    draws = sampling.Draws(2**21, 2, 1, use_sobol)
    powers = jnp.array([0, 1, 2])[:, None]

    @jax.jit
    def moments(source, used):
        return sampling.replicate_sums(lambda block: block.steps[0] ** powers, draws, source, used).sum(-1)

    count, total, squares = moments(sampling.prepare(draws, 5), 50_001)
    assert count == 50_001
    assert (total / count, squares / count) == pytest.approx((0, 1), abs=0.02)


def test_the_bound_covers_skewed_replicates():
    replicates = np.random.default_rng(2).gamma(4.0, size=(20_000, 16))
    covered = np.abs(replicates.mean(1) - 4) <= jax.jit(sampling.replicate_error)(replicates)
    assert 0.99 <= covered.mean() < 1


def test_the_short_rate_has_its_moments_where_fellers_condition_fails():
    model = CIR(initial=0.01, mean_reversion=0.2, long_run=0.05, volatility=0.5)
    shocks = np.random.default_rng(3).standard_normal((32, 100_000))
    integrals = np.asarray(jax.jit(lambda x: rate_integrals(model, jnp.full(32, 0.125), x))(shocks)).sum(0)
    root = math.sqrt(0.2**2 + 2 * 0.5**2)
    divisor = (root + 0.2) * math.expm1(4 * root) + 2 * root
    bond = (2 * root * math.exp(2 * (root + 0.2)) / divisor) ** (2 * 0.2 * 0.05 / 0.5**2)
    bond *= math.exp(-0.01 * 2 * math.expm1(4 * root) / divisor)
    assert integrals.mean() == pytest.approx(0.2 + 0.2 * math.expm1(-0.8), abs=2.5e-3)
    assert np.exp(-integrals).mean() == pytest.approx(bond, abs=1.5e-3)


def test_a_bridge_between_two_barriers_follows_the_sine_series():
    start, end, time = 0.2, 0.9, np.array([0.05, 0.4, 0.99, 1.01, 3.0])
    modes = np.pi * np.arange(1, 60)[:, None]
    killed = 2 * np.sum(np.sin(modes * start) * np.sin(modes * end) * np.exp(-(modes**2) * time / 2), 0)
    free = np.exp(-((end - start) ** 2) / (2 * time)) / np.sqrt(2 * np.pi * time)
    found = jax.jit(missed_both)(np.full(5, 2 * start), np.full(5, 2 * end), 2.0, 4 * time)
    assert np.asarray(found) == pytest.approx(killed / free, abs=1e-7)

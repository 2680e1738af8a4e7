"""The points, the blocks, the error of replicates, and the kernels of a step."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import qmc

from optframe.numerics import replicate_error
from optframe_montecarlo import sampling, sobol
from optframe_montecarlo.crossing import missed_both
from optframe_montecarlo.draws import Draws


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


@pytest.mark.parametrize(("capacity", "count"), [(16, 7), (16, 16), (512, 301), (256, 5)])
def test_the_live_steps_are_independent_normals_whose_sum_is_the_first_mode(capacity, count):
    draws = Draws.of(capacity, 1, True, 256, 256)
    modes = np.eye(draws.dimensions)[:, None]
    steps = np.asarray(jax.jit(lambda n: sampling.Construction.of(draws, n).steps(modes))(count))[:, 0]
    assert steps[:count] @ steps[:count].T == pytest.approx(np.eye(count), abs=1e-12)
    assert steps.sum(0) == pytest.approx(count**0.5 * modes[0, 0], abs=1e-12)
    assert not steps[count:].any()


@pytest.mark.parametrize("use_sobol", [True, False])
def test_only_the_paths_in_use_count(use_sobol):
    draws = Draws.of(2, 1, use_sobol, 2**21, 256)
    powers = jnp.array([0, 1, 2])[:, None]
    loops = SimpleNamespace(repeat=lambda body, state, count, _: jax.lax.fori_loop(0, count, body, state))

    @jax.jit
    def moments(source, paths):
        return sampling.replicate_sums(loops, lambda modes: modes[0] ** powers, draws, source, paths).sum(-1)

    count, total, squares = moments(sampling.prepare(draws, 5), 50_001)
    assert count == 50_001
    assert (total / count, squares / count) == pytest.approx((0, 1), abs=0.02)


def test_the_kept_blocks_are_those_that_the_program_would_draw():
    draws = Draws.of(4, 2, True, 2**12, 256)
    source = sampling.prepare(draws, 3)
    drawn = jax.jit(sampling.block_modes, static_argnums=0)(draws, source._replace(kept=source.kept[:0]), 5)
    assert np.asarray(drawn).reshape(8, -1) == pytest.approx(np.asarray(source.kept[5]), abs=1e-11)


def test_the_bound_covers_skewed_replicates():
    replicates = np.random.default_rng(2).gamma(4.0, size=(20_000, 16))
    covered = np.abs(replicates.mean(1) - 4) <= jax.jit(replicate_error)(replicates)
    assert 0.99 <= covered.mean() < 1


def test_a_bridge_between_two_barriers_follows_the_sine_series():
    start, end, time = 0.2, 0.9, np.array([0.05, 0.4, 0.99, 1.01, 3.0])
    modes = np.pi * np.arange(1, 60)[:, None]
    killed = 2 * np.sum(np.sin(modes * start) * np.sin(modes * end) * np.exp(-(modes**2) * time / 2), 0)
    free = np.exp(-((end - start) ** 2) / (2 * time)) / np.sqrt(2 * np.pi * time)
    found = jax.jit(missed_both)(np.full(5, 2 * start), np.full(5, 2 * end), 2.0, 4 * time)
    assert np.asarray(found) == pytest.approx(killed / free, abs=1e-7)

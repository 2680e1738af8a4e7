import gc
from collections import OrderedDict

import jax
import numpy as np
import pytest

import optframe
from optframe.plugin import compiled
from optframe.pricing import cache, programs
from support import black_scholes, call

pytestmark = pytest.mark.every_python


def scaled(factor, values):
    return factor * values.cumsum()


def doubled(place, *arguments):
    return 2 * arguments[place]


@pytest.fixture
def no_programs(monkeypatch):
    monkeypatch.setattr(programs, "_programs", OrderedDict())


@pytest.mark.skipif(not programs.map_count(), reason="this system does not count memory maps")
def test_old_programs_give_back_their_memory_maps(monkeypatch, no_programs):
    monkeypatch.setattr(cache, "store", None)
    for factor in range(16):
        compiled(scaled, factor)(np.ones(3))
    gc.collect()
    full = programs.map_count()
    monkeypatch.setattr(programs, "_MOST_MAPS", full // 2)
    assert [compiled(scaled, factor)(np.ones(3)).tolist() for factor in (16, 1)] == [[16, 32, 48], [1, 2, 3]]
    assert programs.map_count() < full


def test_programs_that_read_different_arguments_are_stored_apart(monkeypatch, no_programs, tmp_path):
    monkeypatch.setattr(cache, "store", cache.Store(tmp_path, 1e9))
    assert [compiled(doubled, place)(1.5, 4.0).item() for place in (0, 1)] == [3, 8]


@pytest.mark.parametrize("solver", ["analytic", "trinomial", "finite-difference", "monte-carlo"])
def test_every_solver_works_under_the_hosts_strict_promotion(solver, no_programs):
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        result = optframe.price(call(), solver, greeks=True)
        with jax.enable_x64(True):
            function, parameters = optframe.pricer(call(), solver)
            assert jax.eval_shape(jax.grad(function), parameters).keys() == parameters.keys()
        assert jax.config.jax_numpy_rank_promotion == "raise"
    assert result.price == pytest.approx(black_scholes()["price"], abs=result.error)
    assert result.greeks.rho == pytest.approx(black_scholes()["rho"], abs=result.greek_errors.rho)

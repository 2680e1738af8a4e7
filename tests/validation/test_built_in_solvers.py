"""Every law on each built-in solver, exactly as a plugin's own suite asks for them."""

import pytest

from optframe.validation import conformance_tests, validate

test_analytic = conformance_tests("analytic", examples=6)
test_trinomial = conformance_tests("trinomial", examples=3)
test_monte_carlo = conformance_tests("monte-carlo", examples=3)
test_finite_difference = conformance_tests("finite-difference", examples=3)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["analytic", "trinomial", "monte-carlo", "finite-difference"])
def test_a_default_run_passes(solver):
    assert [outcome.toml or outcome.failure for outcome in validate(solver).failures] == []

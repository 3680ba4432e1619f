import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxhr.backend import backend_of
from jaxhr.theory.newton import newton


def roots(xp, function, derivative, targets, start):
    ops = backend_of(targets := xp.asarray(targets, float))

    def solve(target):
        both = ops.value_and_derivative(function, lambda x: (function(x), derivative(x)))

        def residual(x):
            value, slope = both(x)
            return value - target, slope

        return newton(ops, residual, xp.full_like(target, start), -50, 50)

    return ops.vmap(solve, targets)


@pytest.mark.parametrize("start", [0, 3, -80])
def test_it_converges_where_plain_newton_steps_diverge(start, xp):
    targets = np.array([-1.5, -0.3, 0, 1, 1.5])
    found = roots(xp, xp.arctan, lambda x: 1 / (1 + x**2), targets, start)
    assert_allclose(found, np.tan(targets), rtol=1e-13, atol=1e-15)


def test_without_a_root_it_ends_at_the_nearer_bound(xp):
    assert_allclose(roots(xp, lambda x: 2 * x, lambda x: 2, [-999, 4, 999], 0), [-50, 2, 50])

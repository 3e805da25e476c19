"""A deferred call is traced late, and is otherwise the call itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from offsetjax._engine.transforms.late_tracing import deferred
from offsetjax._kernels.algebra.promotion import standard_promotion

X, Y = jnp.array([0.3, -1.2, 0.7]), jnp.array([1 + 2j, 0.5j, -1.0])


@standard_promotion
def function(given):
    x, y, count = given
    return {"value": jnp.sin(x) * abs(y) ** 2 * count, "turned": y * x, "sign": x > 0}


def late(given):
    return deferred(function, given, jax.eval_shape(function, given))


def scalar(call):
    def total(x, y):
        result = call((x, y, jnp.int32(3)))
        return jnp.where(result["sign"], result["value"], result["turned"].imag).sum()

    return total


def mapped(total):
    return lambda x, y: jax.vmap(total, (1, None))(jnp.stack([x, 2 * x], 1), y).sum()


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        lambda f: jax.grad(f, (0, 1)),
        jax.jacfwd,
        jax.hessian,
        lambda f: jax.grad(mapped(f), (0, 1)),
        lambda f: mapped(lambda x, y: jax.grad(f)(x, y) ** 2),
    ],
)
def test_under_any_transformation(transform):
    got, want = (jax.jit(transform(scalar(call)))(X, Y) for call in (late, function))
    np.testing.assert_allclose(got, want, rtol=1e-5)


def test_not_even_a_gradient_traces_it():
    def total(x):
        return deferred(lambda _: 1 / 0, x, x).sum()

    program = jax.jit(jax.vmap(jax.grad(total))).trace(X[None])
    with pytest.raises(ZeroDivisionError):
        program.lower()

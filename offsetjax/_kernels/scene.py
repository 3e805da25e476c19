"""What the kernels know of a problem."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from offsetjax._kernels.algebra.covariances import Covariances
from offsetjax._kernels.algebra.linalg import identity
from offsetjax._kernels.algebra.split import Split


def roundoff(dtype: DTypeLike, terms: int) -> float:
    """A bound on the rounding in an inner product of unit vectors."""
    return float(jnp.finfo(dtype).eps) * (1 + math.sqrt(terms) / 2)


class Antennas(NamedTuple):
    """The problem before it was reduced, for beams that leave the span of the channels."""

    h: Array  # (batch, K, Nt), with unit rows; or the supplied directions, conjugated
    errors: Covariances
    limits: Array | None = None  # (groups, batch): the most power of each group of antennas


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Scene:
    """A unit-free problem. Beams are U = V X, where the basis V is H^H or the supplied directions.

    With `unreduced`, the basis is H^H and then each antenna.
    """

    gram: Split  # V^H V
    basis_gains: Split | None  # H V, or None where V = H^H
    target: Array  # the SINR, linear
    noise: Array
    variance: Array  # of the error, per antenna
    offset: Array  # r; in a design for rates, Q^-1 of the outage
    active: Array
    antennas: int = dataclasses.field(metadata={"static": True})
    regularization: Array | None = None  # for `rzf`, in place of its default
    # V^H C_k V for a general covariance, (K, K, user, batch). `variance` is then only its size.
    error_gram: Split | None = None
    shaped: Array | None = None  # with `error_gram`: False where the error is white after all
    unreduced: Antennas | None = None
    # For given beams, (groups, K, batch): how their powers fill each limit, scaled to the budget.
    usage: Array | None = None

    @property
    def roundoff(self) -> float:
        """A bound on rounding in an entry of `gram` or `basis_gains`, or of a product with it."""
        return roundoff(self.target.dtype, self.antennas + len(self.target))

    @property
    def occupied(self) -> Array:
        return self.active.any(0)

    @property
    def signs(self) -> Array:
        """The factor of beam j in user k's constraint: 1 / target for its own, else -1."""
        signs = jnp.where(identity(len(self.target)), 1 / self.target[:, None], -1)
        return jnp.where(self.active[:, None] & self.active, signs, 0)

    @property
    def antenna_limits(self) -> Array | None:
        return None if self.unreduced is None else self.unreduced.limits

    def in_unit(self, unit: Array) -> "Scene":
        """With powers counted in another unit."""
        space = self.unreduced
        if space is not None and space.limits is not None:
            space = space._replace(limits=space.limits / unit)
        noise = jnp.where(self.active, self.noise / unit, 1)
        return dataclasses.replace(self, noise=noise, unreduced=space)

    def restricted_to(self, active: Array) -> "Scene":
        """Make the other users orthogonal bystanders with harmless values."""
        pairs, errors = active[:, None] & active, self.error_gram
        eye = identity(len(active)).astype(self.target.dtype)
        return dataclasses.replace(
            self,
            gram=self.gram.where(pairs, eye),
            basis_gains=None if self.basis_gains is None else self.basis_gains.where(pairs, eye),
            error_gram=None if errors is None else errors.where(pairs[:, :, None] & active),
            target=jnp.where(active, self.target, 1),
            noise=jnp.where(active, self.noise, 1),
            variance=jnp.where(active, self.variance, 0),
            offset=jnp.where(active, self.offset, 0),
            active=active,
        )


class Directions(NamedTuple):
    coefficients: Split  # X, with columns of any length
    separation: Array  # about the share of a user's gain that is left once the others are nulled
    status: Array

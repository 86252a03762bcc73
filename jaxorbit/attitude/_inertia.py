"""Mass properties. An inertia is a matrix ``(..., 3, 3)``; one vector ``(3,)`` is its diagonal."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.math import safe
from jaxorbit._core.results import Result
from jaxorbit._core.typing import Inertia, Kg, Metres, Numeric, RadPerSecond


class MassProperties(Result):
    """The mass of a body, and how it is spread.

    Attributes:
        mass: kg.
        center: ``(..., 3)`` of mass, m.
        inertia: ``(..., 3, 3)``, kg m².
    """

    mass: Array
    center: Array
    inertia: Array
    _own_axes = {"center": 1, "inertia": 2}


class Principal(Result):
    """The principal moments and axes of a body.

    Attributes:
        moments: ``(..., 3)`` ascending, kg m².
        axes: ``(..., 3, 3)`` as right-handed columns.
    """

    moments: Array
    axes: Array
    _own_axes = {"moments": 1, "axes": 2}


def inertias(value: Numeric) -> Any:
    matrix = validate.vectors(value, 3, "inertia")
    matrix = matrix * np.eye(3) if matrix.ndim == 1 else matrix
    if matrix.shape[-2] != 3:
        raise ValueError(
            f"inertia must be (3,) or (..., 3, 3); got {matrix.shape}. Use moments[..., "
            "None] * np.eye(3)."
        )
    if (known := concrete(matrix)) is not None and np.isfinite(known).all():
        sound = (
            np.allclose(known, known.swapaxes(-1, -2), atol=1e-4 * abs(known).max())
            and np.linalg.eigvalsh(known).min() > 0
        )
        validate.require(sound, "inertia must be symmetric and positive definite")
    return matrix


def moments_of(value: Numeric) -> list[Array]:
    return list(
        jnp.moveaxis(validate.vectors(validate.positive(value, "moments"), 3, "moments"), -1, 0)
    )


@public
def box_inertia(mass: Kg, sides: Metres) -> Array:
    """The inertia of a uniform box about its centre.

    Args:
        mass: kg.
        sides: ``(..., 3)`` along x, y and z, m.

    Returns:
        The inertia ``(..., 3, 3)``, kg m².
    """
    squares = validate.vectors(sides, 3, "sides") ** 2
    moments = (
        validate.positive(mass, "mass")[..., None]
        / 12
        * (squares.sum(axis=-1, keepdims=True) - squares)
    )
    return moments[..., None] * jnp.eye(3)


@public
def cylinder_inertia(mass: Kg, radius: Metres, height: Metres) -> Array:
    """The inertia of a uniform cylinder along z, about its centre.

    Args:
        mass: kg.
        radius: m.
        height: m.

    Returns:
        The inertia ``(..., 3, 3)``, kg m².
    """
    side = np.sqrt(3) * validate.real(radius)
    return box_inertia(mass, safe.stack(side, side, validate.real(height)))


@public
def sphere_inertia(mass: Kg, radius: Metres) -> Array:
    """The inertia of a uniform sphere about its centre.

    Args:
        mass: kg.
        radius: m.

    Returns:
        The inertia ``(..., 3, 3)``, kg m².
    """
    return box_inertia(mass, np.sqrt(2.4) * validate.real(radius)[..., None] * np.ones(3))


@public
def composite(
    masses: Kg, positions: Metres, inertias: Inertia = 0.0, *, about: Metres | None = None
) -> MassProperties:
    """Put n parts together into one body.

    Args:
        masses: ``(..., n)``, kg.
        positions: ``(..., n, 3)`` of their centres, m.
        inertias: ``(..., n, 3, 3)`` the parts' own, on common axes, kg m²; zero for points.
        about: ``(..., 3)`` the point about which the inertia is taken, m; by default the centre of
            mass.

    Returns:
        The mass, its centre and the inertia.

    References:
        Kluever, *Space Flight Dynamics* (2018), section 12.2.
    """
    masses = validate.non_negative(masses, "masses")[..., None]
    positions = validate.vectors(positions, 3, "positions")
    total = jnp.sum(masses, axis=-2)
    center = jnp.sum(masses * positions, axis=-2) / total
    arms = (
        positions - (center if about is None else validate.vectors(about, 3, "about"))[..., None, :]
    )
    shifts = (
        safe.dot(arms, arms)[..., None, None] * np.eye(3) - arms[..., :, None] * arms[..., None, :]
    )
    return MassProperties(
        total[..., 0],
        center,
        jnp.sum(validate.real(inertias) + masses[..., None] * shifts, axis=-3),
    )


@public
def principal_axes(inertia: Inertia) -> Principal:
    """The principal moments and axes of a body.

    Args:
        inertia: ``(..., 3, 3)``, or the principal moments ``(..., 3)``, kg m².

    Returns:
        The moments in ascending order, and their axes.
    """
    moments, axes = jnp.linalg.eigh(inertias(inertia))
    return Principal(moments, axes * jnp.sign(jnp.linalg.det(axes))[..., None, None])


@public
def momentum(inertia: Inertia, rate: RadPerSecond) -> Array:
    """The angular momentum.

    Args:
        inertia: ``(..., 3, 3)``, or the principal moments ``(..., 3)``, kg m².
        rate: ``(..., 3)`` the angular velocity on body axes, rad/s.

    Returns:
        The momentum ``(..., 3)`` on body axes, N m s.
    """
    return safe.apply(inertias(inertia), validate.vectors(rate, 3, "rate"))


@public
def energy(inertia: Inertia, rate: RadPerSecond) -> Array:
    """The kinetic energy of rotation.

    Args:
        inertia: ``(..., 3, 3)``, or the principal moments ``(..., 3)``, kg m².
        rate: ``(..., 3)`` the angular velocity on body axes, rad/s.

    Returns:
        The energy ``(...,)``, J.
    """
    return 0.5 * safe.dot(momentum(inertia, rate), validate.real(rate))

"""SGP4 over a catalog and over times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.autodiff.kernels import Mask, Shape, Signature, select
from jaxorbit._core.backend.batching import primitive
from jaxorbit._core.backend.batching.tiles import in_pieces
from jaxorbit._core.backend.compile.compiler import jit
from jaxorbit._core.backend.placement import sharding_of
from jaxorbit._core.backend.tracing import concrete, namespace
from jaxorbit._core.backend.xla.fusion import materialize
from jaxorbit._core.math.elementary import sincos
from jaxorbit._core.model import flatten_batch
from jaxorbit._core.ode.solve import check_memory, time_axis
from jaxorbit._core.results import Outcome
from jaxorbit._core.sharding import Members, is_on_mesh, on_shards
from jaxorbit._core.typing import Instant
from jaxorbit.constants import YEAR
from jaxorbit.sgp4 import _deep, _near, _resonance, _rows
from jaxorbit.sgp4._catalog import ELEMENTS, Catalog
from jaxorbit.sgp4._near import EARTHS, Earth, Mean, Secular
from jaxorbit.status import Status
from jaxorbit.time import MJD_ZERO, Epoch, EpochLike, seconds_from

LEAST_ECCENTRICITY = 1e-6  # the theory rounds any smaller one up to this
_BLOCK = 2**16  # states in one call of the compiled program
_SMALL_BLOCK = 2**13
_SMALL_JOB = 4 * _SMALL_BLOCK
_GPU_BLOCKS = 8  # of those in one on a GPU; few, so that most hold no deep-space orbit
_TILE = 2048  # states computed together
DEEP_MOTION = 2 * math.pi / (224 * 60)  # a little above any deep-space orbit's
_FARTHEST = 2000 * YEAR  # from the epoch; a resonant orbit is stepped all the way there
_STAND_IN = np.array([1e-3, 0.01, 1.0, 0.0, 0.0, 0.0, 0.0, 60000.0])


class Trajectory(Outcome):
    """The result of ``sgp4.propagate``.

    Attributes:
        states: ``(N, T, 6)`` in TEME, km and km/s. An object's are NaN from its first failure
            outwards from its epoch.
        status: ``(N,)`` a ``Status`` for each object.
    """

    states: Array
    status: Array
    _rows = (("states", 1),)


def _finish(
    c: Secular, mean: Mean, a: Array, t: Array, deep: Any, earth: Earth
) -> tuple[Array, Array]:
    """States and statuses from the secular elements."""
    mean, shrink = _near.drag(c, mean, t)
    # Past decay the drag polynomial changes sign, and its square would put the orbit back.
    a = materialize(a * shrink * abs(shrink))
    bad = ~((mean.e < 1) & (mean.e >= -0.001) & (mean.n > 0))
    floored = jnp.maximum(mean.e, LEAST_ECCENTRICITY)
    if earth.sees_through_floor:
        floored = mean.e + lax.stop_gradient(floored - mean.e)
    mean = mean._replace(e=floored)
    tilt = c.tilt
    if deep is not None:
        perturbed = _deep.periodic(deep, mean, t)
        mean = jax.tree.map(
            lambda new, old: materialize(jnp.where(c.deep, new, old)), perturbed, mean
        )
        bad = bad | (mean.e < 0) | (mean.e > 1)
        tilt = materialize(sincos(mean.i))
    sunk = ~(a >= 0.95)
    mean = mean._replace(e=jnp.where(bad, 0.01, mean.e))
    components, beta2, radius = _near.state(mean, jnp.where(sunk, 1.0, a), tilt, earth)
    code = jnp.where(
        bad | (beta2 < 0), Status.BAD_ELEMENTS, jnp.where(radius >= 1, 0.0, Status.DECAYED)
    )
    code = materialize(jnp.where(sunk, Status.DECAYED, code))

    def cut() -> tuple[Array, Array]:
        failed = code > 0
        after = jnp.min(jnp.where(failed & (t >= 0), t, jnp.inf), axis=1, keepdims=True)
        before = jnp.max(jnp.where(failed & (t <= 0), t, -jnp.inf), axis=1, keepdims=True)
        first = jnp.argmin(jnp.where(failed, abs(t), jnp.inf), axis=1, keepdims=True)
        lost = jnp.where((t >= after) | (t <= before), 1.0, 0.0)
        return lost, jnp.take_along_axis(code, first, axis=1)[:, 0]

    lost, status = lax.cond(code.sum() > 0, cut, lambda: (code, code[:, 0]))
    planes = materialize(
        jnp.stack(materialize([jnp.where(lost > 0, jnp.nan, x) for x in components]))
    )
    return jnp.moveaxis(planes, 0, -1), status


@dataclass(frozen=True)
class _Sgp4:
    """The kernel. Its arguments are a key, the elements with the epoch's date, and minutes."""

    earth: Earth
    block: int
    any_deep: bool
    signature = Signature((True,) * 3, (False,) * 3, (True,) * 2)

    @property
    def gpu_block(self) -> int:
        return _GPU_BLOCKS * self.block

    def shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        return [(*shapes[2], 6), shapes[0]]

    def padded_shapes(self, shapes: Sequence[Shape]) -> list[Shape]:
        return list(shapes)

    def call(self, args: Sequence[Array]) -> list[Array]:
        _, elements, t = args
        n, *others, bstar, mjd = materialize(elements.T)[..., None]
        constants = materialize(_near.initialise(Mean(60 * n, *others), bstar, self.earth))

        def near(c: Secular, mjd: Array, t: Array) -> tuple[Array, Array]:
            return _finish(c, _near.drift(c, t), c.a, t, None, self.earth)

        def mixed(c: Secular, mjd: Array, t: Array) -> tuple[Array, Array]:
            deep = materialize(_deep.initialise(c, mjd))
            mean = Mean(
                *(
                    x + c.deep * rate * t
                    for x, rate in zip(_near.drift(c, t), deep.rates, strict=True)
                )
            )
            mean = _resonance.integrate(
                materialize(_resonance.initialise(c, deep.rates, mjd)), c, mean, t
            )
            return _finish(
                c, materialize(mean), jnp.cbrt(self.earth.ke / mean.n) ** 2, t, deep, self.earth
            )

        def tile(c: Secular, mjd: Array, t: Array) -> tuple[Array, Array]:
            return (
                lax.cond(c.deep.any(), mixed, near, c, mjd, t) if self.any_deep else near(c, mjd, t)
            )

        return list(in_pieces(jax.jit(tile), max(1, _TILE // t.shape[1]), constants, mjd, t))

    def vjp(self, args: Sequence[Array], seeds: Sequence[Array], mask: Mask) -> list[Array]:
        # By forward mode, since the resonance runs for an unknown number of steps. A state depends
        # on its own object's eight numbers and its own time alone.
        key, elements, t = args

        def states(shift: Array) -> Array:
            return self.call([key, elements + shift[:-1], t + shift[-1]])[0]

        slopes = jax.jacfwd(states)(jnp.zeros(elements.shape[1] + 1))
        cotangents = jnp.sum(slopes * seeds[0][..., None], axis=2)
        return select(
            [jnp.zeros_like(key), cotangents[..., :-1].sum(axis=1), cotangents[..., -1]], mask
        )


@jit(static=["batch"])
def _arguments(
    elements: list[Array], lead: Array, times: Array, batch: Shape
) -> tuple[list[Array], Array]:
    table = jnp.stack([flatten_batch(x, 0, batch) for x in elements], axis=1)
    # Both parts of the time are checked and mended before they are broadcast to every state.
    valid = flatten_batch(abs(lead) + abs(times).max(axis=-1) <= _FARTHEST, 0, batch)
    valid &= jnp.isfinite(table.sum(axis=1)) & (table[:, 0] > 0) & (abs(table[:, 1]) < 1)
    lead = jnp.where(valid, flatten_batch(lead, 0, batch), 0.0)
    times = jnp.where(abs(times) <= _FARTHEST, times, 0.0)
    minutes = lead[:, None] / 60 + flatten_batch(times / 60, 1, batch)
    table = jnp.where(valid[:, None], table, _STAND_IN)
    # Deep-space orbits go together, and within each class those that need more iterations.
    key = lax.stop_gradient(table[:, 1] + (table[:, 0] < DEEP_MOTION))
    return [key, table, minutes], valid


def propagate_elements(
    elements: list[Any],
    lead: Any,
    times: Any,
    earth: Earth,
    any_deep: bool = True,
    at_once: int = _BLOCK,
) -> Trajectory:
    """States at ``lead + times`` seconds after the epochs, whose UTC dates end ``elements``."""
    batch = validate.common_shape(
        {"catalog": np.shape(lead), "times": times.shape[:-1], "elements": np.shape(elements[0])}
    )
    static = {"earth": earth, "any_deep": any_deep, "at_once": at_once}
    if is_on_mesh(elements, lead, times):
        ranks = (0,) * len(elements) + (0, 1)
        return on_shards(_flown, Members((elements, lead, times), ranks, batch), **static)
    return _flown(elements, lead, times, earth, any_deep, at_once)


def _flown(
    elements: list[Any], lead: Any, times: Any, earth: Earth, any_deep: bool, at_once: int
) -> Trajectory:
    batch = np.broadcast_shapes(np.shape(lead), times.shape[:-1], np.shape(elements[0]))
    check_memory(batch, times.shape[-1], 2, times)
    args, valid = _arguments(elements, lead, times, batch)

    def run(args: Sequence[Any]) -> list[Array]:
        count, length = args[2].shape
        # A small job in a full block would be mostly padding.
        size = at_once if count * length > _SMALL_JOB else min(at_once, _SMALL_BLOCK)
        block = int(np.clip(2 ** round(math.log2(size / length)), 1, 4096))
        return primitive.runner(args)(_Sgp4(earth, block, any_deep), args)

    if _rows.suits(args):
        states, status = run(_rows.cut(args))
        states, status = jax.device_put(_rows.joined(states, status, args[2]))
    else:
        states, status = map(jnp.asarray, run(args))
    if (known := concrete(valid)) is None or not known.all():
        states = jnp.where(valid[:, None, None], states, jnp.nan)
        status = jnp.where(valid, status, Status.INVALID_INPUT)
    if len(batch) != 1:
        states = states.reshape(*batch, -1, 6)
        status = status.reshape(batch)
    return Trajectory(states, lax.stop_gradient(status).astype(jnp.int32))


def epoch_date(epoch: Epoch) -> Any:
    """The modified Julian date, rounded to 40 µs by way of one float as in the reference code.

    It sets the Moon's phase, and a very eccentric orbit shows the rounding as millimetres.
    """
    if any(map(sharding_of, parts := jax.tree.leaves(epoch))):
        return on_shards(_date, Members((epoch,), (0,) * len(parts), epoch.shape))
    return _date(epoch)


def _date(epoch: Epoch) -> Any:
    return epoch.jd() - MJD_ZERO


def earth_model(name: str) -> Earth:
    return EARTHS[validate.choice(str(name).replace("-", ""), EARTHS, "gravity model")]


def _any_deep(catalog: Catalog) -> bool:
    motion = concrete(catalog.mean_motion)
    return motion is None or bool((motion < DEEP_MOTION).any())


def at_rows(catalog: Catalog, rows: np.ndarray, epoch: Epoch, times: Any) -> Trajectory:
    """``propagate`` for some of the sets, by the program that serves the whole catalog."""
    own = [getattr(catalog, name) for name in ELEMENTS]
    own += [epoch_date(catalog.epoch), epoch - catalog.epoch]
    *elements, lead = (namespace(x).asarray(x)[rows] for x in own)
    return propagate_elements(
        elements, lead, times, EARTHS["WGS72"], _any_deep(catalog), _BLOCK // 8
    )


@public
def propagate(
    catalog: Catalog, times: Instant, epoch: EpochLike = None, *, gravity: str = "WGS72"
) -> Trajectory:
    """Fly a catalog of any mix of orbits.

    It is differentiable in the elements, B* and the times.

    Args:
        catalog: N element sets, as from ``io.read_elements``.
        times: ``(T,)`` or ``(N, T)``, elapsed seconds from ``epoch``, or dates.
        epoch: common to all objects; by default each counts from its own.
        gravity: "WGS72", with which element sets are made, or "WGS84".

    Returns:
        States ``(N, T, 6)`` in TEME in km and km/s, and a status for each object. A time over
        2,000 years from its epoch is INVALID_INPUT.

    Examples:
        >>> sets = jo.sgp4.Catalog("2024-03-01", 2 * np.pi / 5580, 0.001, 0.9, 0.0, 0.0, 0.0)
        >>> jo.sgp4.propagate(sets, [0.0, 60.0]).states.shape
        (1, 2, 6)

    References:
        Vallado, Crawford, Hujsak and Kelso, *Revisiting Spacetrack Report #3* (2006).
    """
    if not isinstance(catalog, Catalog):
        raise TypeError(
            f"Expected a Catalog, as from jo.io.read_elements; got {type(catalog).__name__}."
        )
    if not len(catalog):
        raise ValueError("The catalog is empty; there is nothing to propagate.")
    origin = catalog.epoch if epoch is None else Epoch(epoch)
    lead = np.zeros(catalog.epoch.shape) if epoch is None else origin - catalog.epoch
    times = seconds_from(origin[..., None], times, "times")
    elements = [validate.real(getattr(catalog, name)) for name in ELEMENTS]
    return propagate_elements(
        [*elements, epoch_date(catalog.epoch)],
        validate.real(lead),
        time_axis(times),
        earth_model(gravity),
        _any_deep(catalog),
    )

"""Which numbers of a burn an optimiser may change, and how far."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.model import Model, static
from jaxorbit._core.parameters import leaf_names
from jaxorbit._core.typing import Arrays, Numbers, Numeric
from jaxorbit.optimize._plan import Burn

_NEVER_FREE = ("steering.sense", "steering.at")


class Arc(NamedTuple):
    """The sizes that the orbit just after a burn gives to that burn's numbers."""

    time: Any  # s
    dv: Any  # km/s


class Free(Model):
    """A burn, with the names of the numbers that the optimiser may change.

    For example ``Free(impulse, "dv", "time")``, or ``Free(thrust, "duration", "steering")``.

    Args:
        burn: a ``forces.Impulse`` or ``forces.Thrust``, whose values are the first guess.
        *names: of its numbers. "steering" frees the law's angles or vectors, and "steering.pitch"
            or "steering.throttle" just that one.
        bounds: ``(low, high)`` by name. By default times stay inside the flight, and a throttle
            between 0 and 1.
    """

    burn: Burn
    _leaves: tuple[str, ...] = static()
    _bounds: dict[str, tuple[Any, Any]]

    def __init__(
        self, burn: Burn, *names: str, bounds: Mapping[str, tuple[Numeric, Numeric]] | None = None
    ) -> None:
        if not isinstance(burn, Burn):
            raise TypeError(
                f"Free takes a forces.Impulse or forces.Thrust; got {type(burn).__name__}."
            )
        known = [name for name in leaf_names(burn) if name not in _NEVER_FREE]

        def named(name: str) -> list[str]:
            found = [
                x
                for x in known
                if x == name or (x.startswith(f"{name}.") and x != "steering.throttle")
            ]
            if not found:
                raise ValueError(
                    f"This burn has no number {name!r} to free; it has {', '.join(known)}."
                )
            return found

        self._set(
            burn=burn,
            _leaves=tuple(dict.fromkeys(leaf for name in names for leaf in named(name))),
            _bounds={},
        )
        for name, (low, high) in (bounds or {}).items():
            validate.require(
                set(named(name)) <= set(self._leaves), f"{name!r} has bounds but is not free"
            )
            validate.require(
                validate.real(low) <= high, f"The bounds of {name!r} must run from low to high"
            )
            self._bounds.update(
                dict.fromkeys(named(name), (validate.real(low), validate.real(high)))
            )

    def _values(self) -> dict[str, Any]:
        every = dict(zip(leaf_names(self.burn), jax.tree.leaves(self.burn), strict=True))
        return {name: every[name] for name in self._leaves}

    def _at(self, values: Mapping[str, Any]) -> Self:
        """With these values for the free numbers."""
        leaves, tree = jax.tree.flatten(self.burn)
        pairs = zip(leaf_names(self.burn), leaves, strict=True)
        return self._with(burn=jax.tree.unflatten(tree, [values.get(k, x) for k, x in pairs]))

    def _limits(self, start: Numbers, end: Numbers) -> dict[str, tuple[Any, Any]]:
        usual = {
            "time": (start, end),
            "start": (start, end),
            "duration": (0.0, np.inf),
            "throttle": (0.0, 1.0),
            "force": (0.0, np.inf),
            "isp": (1.0, np.inf),
        }
        unbounded = -np.inf, np.inf
        own = {name: usual.get(name.split(".")[-1], unbounded) for name in self._leaves}
        return own | self._bounds

    def _scales(self, arc: Arc) -> dict[str, Any]:
        def scale(name: str, value: Any) -> Any:
            size = jnp.where(jnp.any(value != 0), jnp.max(abs(value)), 1.0)
            return {
                "dv": arc.dv,
                "time": arc.time,
                "start": arc.time,
                "duration": jnp.maximum(value, 0.01 * arc.time),
                "throttle": 1.0,
                "force": size,
                "isp": size,
            }.get(name.split(".")[-1], jnp.maximum(size, 1.0))

        return {name: scale(name, x) + jnp.zeros_like(x) for name, x in self._values().items()}


def arc_after(state: Arrays, mu: Numbers, largest_dv: Numbers) -> Arc:
    radius, speed = safe.norm(state[:3]), safe.norm(state[3:])
    circular = safe.sqrt(safe.divide(mu, radius))
    # Near escape a small impulse changes the period beyond recognition.
    doubling = safe.divide(abs(circular**2 - speed**2 / 2), speed, np.inf)
    kick = jnp.maximum(largest_dv, 1e-3 * speed + 1e-9)
    dv = jnp.where(mu > 0, jnp.clip(doubling, 0.02 * kick, kick), kick)
    return Arc(safe.divide(radius, jnp.maximum(speed, circular), 100.0), dv)

"""A mission as arrays: its instructions, the tables of its steps, its models and its bodies."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._core.backend.tracing import concrete
from jaxorbit._core.math.interpolation import Table
from jaxorbit._core.model import Model, shared, static
from jaxorbit._core.typing import Arrays
from jaxorbit.ephemeris import JPL, Source, any_body, state_table
from jaxorbit.forces import ThirdBody
from jaxorbit.mission._kinds import Collection, Kind, picked, stacked
from jaxorbit.mission._listing import Instruction, Listing
from jaxorbit.propagation import Dynamics

_SAME_EPOCH = 1e-9  # s


class Bodies(Model):
    """The centres of the models and of the steps. The first is that of the first model."""

    names: tuple[str | None, ...] = static()
    of_models: tuple[int, ...] = static()
    sources: tuple[Source, ...] = static()  # of the others
    tables: tuple[Table, ...] = shared()  # the states of the others, from the first
    mus: Any = shared()  # (models * bodies, members), as each model has them

    def _index(self, model: Array, center: str | None) -> Array:
        if center is None:
            return jnp.array(self.of_models)[model]
        return jnp.full_like(model, self.names.index(center))

    def _apart(self, t: Array, source: Array, target: Array) -> Array:
        """The state of one body from another. For one and the same it is exactly zero."""
        states = jnp.stack([jnp.zeros((*t.shape, 6)), *(table.at(t) for table in self.tables)])
        own, other = (
            jnp.take_along_axis(states, k[None, ..., None], 0)[0] for k in (source, target)
        )
        return jnp.where((source == target)[..., None], 0.0, own - other)

    def about(self, center: str | None, t: Array, state: Array, model: Array) -> Array:
        """A state in some model's frame, from a body; by default, from that model's centre."""
        if center is None:
            return state
        return state + self._apart(t, self._index(model, None), self._index(model, center))

    def switched(self, t: Array, state: Array, model: Array, other: Array) -> Array:
        return state + self._apart(t, self._index(model, None), self._index(other, None))

    def mu(self, center: str | None, model: Array, member: Array) -> Array:
        return picked(self.mus, model * len(self.names) + self._index(model, center), member)


def _third_bodies(model: Dynamics) -> Iterator[ThirdBody]:
    return (force for force in model.forces if isinstance(force, ThirdBody))


def _mu_in(model: Dynamics, name: str | None) -> Any:
    if name is None or name == model.center:
        return model.mu
    own = (force.mu for force in _third_bodies(model) if force.body == name)
    return next(own, np.float64(any_body(name).mu))


def _source(models: list[Dynamics], body: str, center: str) -> Source:
    """One that the forces use, so that the change of centre agrees with them."""
    used = [force for model in models for force in _third_bodies(model)]
    used.sort(key=lambda force: force.body not in (body, center))
    return next((x.ephemeris for x in used if x.ephemeris._relates(body, center)), JPL())


def _check_epochs(models: list[Dynamics]) -> None:
    first = models[0].epoch
    for epoch in (model.epoch for model in models[1:] if model.epoch is not None):
        gap: Any = np.inf if first is None else concrete(epoch - first)
        if gap is not None and abs(gap) > _SAME_EPOCH:
            raise ValueError(
                "A mission counts time from one epoch; give that of its first Dynamics to each one "
                "that it switches to."
            )


def bodies_of(listing: Listing, window: tuple[float, float], batch: tuple[int, ...]) -> Bodies:
    models, epoch = listing.models, listing.models[0].epoch
    _check_epochs(models)
    named = sorted(name for name in listing.centers if name is not None)
    names = tuple(dict.fromkeys([*(model.center for model in models), *named]))
    first, *others = names
    if others and None in names:
        raise ValueError("A change of centre needs named bodies; pass center= to each Dynamics.")
    if others and epoch is None:
        raise ValueError(
            f'Finding {others[0]} takes a date; pass Dynamics(..., epoch="2024-03-01").'
        )
    if others and any(concrete(part) is None for part in jax.tree.leaves(epoch)):
        raise ValueError(
            "jit hides the epoch, so no other centre is known; close over the Dynamics."
        )
    date = jax.tree.map(concrete, epoch)
    sources = tuple(_source(models, name, first) for name in others)  # type: ignore[arg-type]
    return Bodies(
        names=names,
        sources=sources,
        of_models=tuple(names.index(model.center) for model in models),
        tables=tuple(
            state_table(x, first, own, date, window) for x, own in zip(others, sources, strict=True)
        ),
        mus=stacked([_mu_in(model, name) for model in models for name in names], 0, batch),
    )


class Program(Model):
    code: Instruction = shared()  # each field is an array over the places
    depth: int = static()
    timers: tuple[Kind, ...] = shared()
    events: tuple[Kind, ...] = shared()
    burns: tuple[Kind, ...] = shared()
    impulses: tuple[Kind, ...] = shared()
    conditions: tuple[Kind, ...] = shared()
    memories: tuple[Kind, ...] = shared()
    goals: tuple[Kind, ...] = shared()  # one for each
    bodies: Bodies = shared()
    end: Any = shared()  # (members,)
    has_end: bool = static()  # otherwise it is a failure to get there
    dry_mass: Any = shared()
    errors: Any = shared()  # (members or 1, impulses, 3)

    def instruction(self, place: Array) -> Instruction:
        return Instruction(*(jnp.asarray(column)[place] for column in self.code))


def _alone(goal: Any, batch: tuple[int, ...]) -> Kind:
    collection = Collection()
    collection.add(0, goal, goal.center)
    return collection.kinds(1, batch)[0]


def program_of(
    listing: Listing, bodies: Bodies, batch: tuple[int, ...], **fields: Arrays | bool
) -> Program:
    code = Instruction(*np.array(listing.instructions, np.int32).T)
    names = "timers", "events", "burns", "impulses", "conditions", "memories"
    kinds = {name: getattr(listing, name).kinds(len(listing.instructions), batch) for name in names}
    goals = tuple(_alone(goal, batch) for goal in listing.goals)
    depth = int(np.max(code.depth)) + 1
    return Program(code=code, depth=depth, goals=goals, bodies=bodies, **kinds, **fields)  # type: ignore[arg-type]

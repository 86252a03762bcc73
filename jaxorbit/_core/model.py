"""Frozen dataclass pytrees whose fields say how they batch.

A plain field holds a number per orbit. ``per_orbit(rank)`` holds an array of that rank per orbit,
``shared()`` holds data common to the whole batch, and ``static()`` is part of the tree's
structure, so that changing it recompiles.
"""

import copy
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxorbit._core.arguments import public
from jaxorbit._core.display import described
from jaxorbit._core.typing import Unit
from jaxorbit._core.units import magnitude
from jaxorbit._core.validate import real

T = TypeVar("T")


def per_orbit(rank: int, **options: Any) -> Any:
    """Declare a field that holds an array for each orbit.

    Args:
        rank: 1 for a vector, 2 for a matrix. Any axes before those run over the batch.
        **options: for ``dataclasses.field``.
    """
    return dataclasses.field(metadata={"rank": rank}, **options)


def shared(**options: Any) -> Any:
    """A field whose arrays the whole batch shares, such as a table or a network's weights.

    Args:
        **options: for ``dataclasses.field``.
    """
    return dataclasses.field(metadata={"rank": None}, **options)


def static(**options: Any) -> Any:
    """A field that is not an array, such as a name. It must be hashable; a new value recompiles.

    Args:
        **options: for ``dataclasses.field``.
    """
    return dataclasses.field(metadata={"static": True}, **options)


def _is_mutable_array(leaf: object) -> bool:
    """Whether this is an array of NumPy's, or a table or a quantity that holds one."""
    return hasattr(type(leaf), "__array__") and not isinstance(leaf, jax.Array | np.generic | Model)


def owned(tree: T) -> T:
    """The tree with copies of its arrays, so that a later change to those does not reach it."""
    leaves, structure = jax.tree.flatten(tree, is_leaf=lambda node: isinstance(node, Model))
    if not any(map(_is_mutable_array, leaves)):
        return tree
    copies = [copy.deepcopy(leaf) if _is_mutable_array(leaf) else leaf for leaf in leaves]
    return jax.tree.unflatten(structure, copies)


# ``dataclasses.replace`` calls a constructor with every field, and with the value of every InitVar.
# A model whose constructor does not take its fields declares this InitVar, which is the model
# itself. So it can tell which fields are to change.
_ORIGINAL = "_original"
_ORIGINAL_FIELD = vars(
    dataclasses.make_dataclass("Template", [(_ORIGINAL, dataclasses.InitVar, None)])
)["__dataclass_fields__"][_ORIGINAL]


def _constructor(initialize: Callable[..., None]) -> Callable[..., None]:
    """``__init__``, made to copy its arrays and to serve ``dataclasses.replace``."""

    @functools.wraps(initialize)
    def construct(self: "Model", /, *args: object, **kwargs: Any) -> None:
        if (original := kwargs.pop(_ORIGINAL, None)) is None:
            initialize(self, *map(owned, args), **{name: owned(x) for name, x in kwargs.items()})
            return
        old = vars(original)
        given = {name: x for name, x in kwargs.items() if not name.startswith("_")}
        changes = {name: x for name, x in given.items() if name not in old or x is not old[name]}
        vars(self).update(vars(original._rebuilt(changes) if changes else original))

    return public(construct)


def _make_dataclass(cls: Any) -> None:
    annotations = inspect.get_annotations(cls)
    generate = "__init__" not in vars(cls) and bool(annotations)
    for name in annotations.keys() - vars(cls).keys():
        if inspect.isfunction(getattr(cls, name, None)):  # an inherited method is no default
            setattr(cls, name, dataclasses.field())
    # As a ClassVar, a parent's InitVar stays out of the constructor that is generated.
    cls.__annotations__ = annotations | {_ORIGINAL: ClassVar}
    dataclasses.dataclass(frozen=True, eq=False, repr=False, init=generate)(cls)
    cls.__annotations__ = annotations
    if "__init__" in vars(cls):
        cls.__init__ = _constructor(cls.__init__)
    fields = {field.name for field in dataclasses.fields(cls) if field.init}
    parameters = inspect.signature(cls.__init__).parameters.values()
    if fields - {p.name for p in parameters if p.kind is not p.VAR_POSITIONAL}:
        cls.__dataclass_fields__[_ORIGINAL] = _ORIGINAL_FIELD


@dataclass_transform(frozen_default=True, field_specifiers=(per_orbit, shared, static))
class Model:
    """Base of every model. Subclasses become frozen dataclasses and pytrees.

    All of a model's state is in its fields, and its arrays are its own copies. Rebuilding a tree
    skips ``__init__``, so validation never meets JAX's placeholders.
    """

    def __init_subclass__(cls) -> None:
        _make_dataclass(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = tuple(f.name for f in fields if f.metadata.get("static"))
        data = tuple(f.name for f in fields if f.name not in fixed)

        def flatten(model: Model) -> tuple[list[Any], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(model, name)) for name in data]
            return children, tuple(getattr(model, name) for name in fixed)

        def unflatten(structure: tuple[Any, ...], children: Iterable[Any]) -> Model:
            model = object.__new__(cls)
            vars(model).update(zip(fixed + data, (*structure, *children), strict=True))
            return model

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)

    def __repr__(self) -> str:
        names = (field.name for field in dataclasses.fields(self))  # type: ignore[arg-type]
        return described(type(self).__name__, {name: getattr(self, name) for name in names})

    @property
    def _original(self) -> Self:
        return self

    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments that give this model, as far as it has kept them."""
        wanted = inspect.signature(type(self)).parameters
        return {name: value for name, value in vars(self).items() if name in wanted}

    def _rebuilt(self, changes: Mapping[str, Any]) -> Self:
        """A copy with these changes, through the constructor and its checks if it can be."""
        arguments = self._arguments() | dict(changes)
        if arguments.keys() == inspect.signature(type(self)).parameters.keys():
            return type(self)(**arguments)
        return self._with(**{name: self._admitted(name, new) for name, new in changes.items()})

    def _admitted(self, name: str, value: Any) -> Any:
        """A new value for one field, which must be of the same kind as the old."""
        old = vars(self).get(name)
        if hasattr(old, "dtype"):
            return real(magnitude(owned(value), name, Unit()), name)
        if type(value) is not type(old) or not isinstance(old, Model):
            raise ValueError(f"{name} cannot be replaced; make a new {type(self).__name__}.")
        return value

    def _set(self, **values: Any) -> None:
        """Fill fields while constructing."""
        vars(self).update(values)

    def _with(self, **values: Any) -> Self:
        """A copy with some fields changed, unchecked."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **values)
        return changed

    def _captured(self) -> "Model":
        """For a user's subclass: a model that does what its methods do now. See ``closure``."""
        return self


def ranks(tree: Any) -> tuple[int | None, ...]:
    """For each leaf of ``tree``, its rank for one orbit, or None if the batch shares it."""
    return _ranks_of_structure(jax.tree.structure(tree))


@functools.lru_cache(maxsize=256)
def _ranks_of_structure(structure: Any) -> tuple[int | None, ...]:
    return tuple(_ranks(jax.tree.unflatten(structure, [0] * structure.num_leaves), 0))


def _ranks(tree: Any, rank: int | None) -> list[int | None]:
    found: list[int | None] = []
    for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Model)):
        if not isinstance(node, Model):
            found.append(rank)
            continue
        for field in dataclasses.fields(node):  # type: ignore[arg-type]
            if not field.metadata.get("static"):
                inner = None if rank is None else field.metadata.get("rank", 0)
                found += _ranks(getattr(node, field.name), inner)
    return found


def batch_shapes(tree: Any) -> dict[str, tuple[int, ...]]:
    """The batch shape of every leaf that has one, by its path."""
    shapes = {}
    for (path, leaf), rank in zip(jax.tree.leaves_with_path(tree), ranks(tree), strict=True):
        if rank is not None and np.ndim(leaf) > rank:
            shapes[jax.tree_util.keystr(path).lstrip(".")] = np.shape(leaf)[: np.ndim(leaf) - rank]
    return shapes


def member_shapes(tree: Any) -> list[tuple[int, ...]]:
    """The shape of each leaf for one member of the batch."""
    shapes = zip(map(np.shape, jax.tree.leaves(tree)), ranks(tree), strict=True)
    return [shape if rank is None else shape[len(shape) - rank :] for shape, rank in shapes]


def flatten_batch(array: Any, rank: int, batch: tuple[int, ...]) -> jax.Array:
    """Broadcast to the batch and make it one leading axis."""
    core = np.shape(array)[np.ndim(array) - rank :]
    return jnp.broadcast_to(array, batch + core).reshape(math.prod(batch), *core)


def in_lanes(tree: Any, batch: tuple[int, ...]) -> Any:
    """The tree as the integrator sees it: per-orbit leaves end in an axis over the batch."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(
        structure,
        [
            leaf if rank is None else jnp.moveaxis(flatten_batch(leaf, rank, batch), 0, -1)
            for leaf, rank in zip(leaves, ranks(tree), strict=True)
        ],
    )

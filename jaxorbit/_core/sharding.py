"""Give each device its own program over its share of a batch, and leave the results where they are.

XLA cannot split a loop of unknown length by itself: it would gather the batch, or have the devices
vote at every step.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from jaxorbit._core.backend.batching.varying import on_own_share, varying_axes
from jaxorbit._core.backend.compile.compiler import as_one_operation, jit
from jaxorbit._core.backend.placement import in_mesh, sharding_of
from jaxorbit._core.backend.tracing import has_tracer, mapped_mesh_axes, staged
from jaxorbit._core.typing import PyTree

Shape = tuple[int, ...]
Split = tuple[Any, ...]  # for each axis of an array: None, or the axes of the mesh that share it
_AXIS = "orbits"


class Members(NamedTuple):
    """The arguments of a function whose members are independent, and lead each of its results.

    Attributes:
        ranks: for each leaf, how many axes follow those of the batch; None if all share it.
    """

    args: tuple[PyTree, ...]
    ranks: Sequence[int | None]
    batch: Shape

    def batch_axes(self) -> list[range]:
        """For each leaf, the axes of the batch that its first ones are."""
        pairs = zip(jax.tree.leaves(self.args), self.ranks, strict=True)
        counts = (0 if rank is None else np.ndim(leaf) - rank for leaf, rank in pairs)
        return [range(len(self.batch) - count, len(self.batch)) for count in counts]


def is_on_mesh(*args: PyTree) -> bool:
    """Whether a call with these arguments must go through ``on_shards``."""
    leaves = jax.tree.leaves(args)
    meshes = [sharding.mesh for sharding in map(sharding_of, leaves) if sharding]
    if in_mesh() and (staged() or has_tracer(leaves)):
        meshes.append(jax.sharding.get_abstract_mesh())
    return any(map(_free_axes, meshes)) or bool(meshes and varying_axes(leaves))


def _free_axes(mesh: Mesh | AbstractMesh) -> set[str]:
    """Those that no ``shard_map`` has split yet."""
    return set(mesh.axis_names) - set(mesh.manual_axes)


def _names(entry: Any) -> tuple[str, ...]:
    return () if entry is None else entry if isinstance(entry, tuple) else (entry,)


def _layout(members: Members) -> tuple[Mesh | AbstractMesh, Split]:
    """The mesh and the split of the batch. Of arguments that differ, the first has its way."""
    shardings = list(map(sharding_of, jax.tree.leaves(members.args)))
    meshes = [sharding.mesh for sharding in shardings if sharding]
    mesh = meshes[0] if meshes else jax.sharding.get_abstract_mesh()
    if not staged():
        mesh = next((own for own in meshes if isinstance(own, Mesh)), mesh)
    split: list[Any] = [None] * len(members.batch)
    for sharding, axes in zip(shardings, members.batch_axes(), strict=True):
        for axis, entry in zip(axes, sharding.spec if sharding else (), strict=False):
            is_free = {name for taken in split for name in _names(taken)}.isdisjoint(_names(entry))
            split[axis] = split[axis] or (entry if is_free else None)
    # jit does not tell how a mesh's automatic axes split an array. They get the first that fits.
    if isinstance(mesh, AbstractMesh) and (automatic := mesh.auto_axes):
        parts = math.prod(mesh.shape[name] for name in automatic)
        fits = (k for k, size in enumerate(members.batch) if size % parts == 0 and not split[k])
        if (first := next(fits, None)) is not None:
            split[first] = automatic if len(automatic) > 1 else automatic[0]
    return mesh, tuple(split)


def _splits(members: Members, split: Split) -> tuple[Split, ...]:
    """For each leaf. An axis that is broadcast stays whole."""
    pairs = zip(jax.tree.leaves(members.args), members.batch_axes(), strict=True)
    return tuple(
        tuple(split[k] if size > 1 else None for k, size in zip(axes, np.shape(x), strict=False))
        for x, axes in pairs
    )


@jit(static=["function", "static", "mesh", "splits", "split"], level="tuned")
def _on_mesh(
    args: tuple[PyTree, ...],
    function: Callable[..., PyTree],
    static: tuple[tuple[str, Any], ...],
    mesh: Mesh | AbstractMesh,
    splits: tuple[Split, ...],
    split: Split,
) -> PyTree:
    leaves, tree = jax.tree.flatten(args)

    def share(*leaves: Any) -> PyTree:
        return function(*jax.tree.unflatten(tree, leaves), **dict(static))

    if mapped_mesh_axes():
        return as_one_operation(function, *args, **dict(static))
    if not (free := _free_axes(mesh)):
        return on_own_share(share, *leaves)
    if explicit := set(mesh.explicit_axes):
        typed = [[x if explicit.issuperset(_names(x)) else None for x in own] for own in splits]
        leaves = jax.reshard(leaves, [NamedSharding(mesh, PartitionSpec(*own)) for own in typed])
    return jax.shard_map(
        functools.partial(on_own_share, share),
        mesh=mesh,
        in_specs=tuple(PartitionSpec(*own) for own in splits),
        out_specs=PartitionSpec(*split),
        axis_names=free,
        check_vma=bool(mesh.manual_axes),
    )(*leaves)


def _placed(leaf: Any, split: Split, mesh: Mesh) -> Any:
    wanted, own = NamedSharding(mesh, PartitionSpec(*split)), sharding_of(leaf)
    is_there = own and own.mesh == mesh and own.is_equivalent_to(wanted, leaf.ndim)
    return leaf if is_there else jax.device_put(leaf, wanted)


def _run(
    function: Callable[..., PyTree],
    members: Members,
    mesh: Mesh | AbstractMesh,
    split: Split,
    static: dict[str, Any],
) -> PyTree:
    leaves, tree = jax.tree.flatten(members.args)
    splits = _splits(members, split)
    if isinstance(mesh, Mesh) and not staged():
        leaves = [_placed(*pair, mesh) for pair in zip(leaves, splits, strict=True)]
    args = jax.tree.unflatten(tree, leaves)
    return _on_mesh(args, function, tuple(static.items()), mesh, splits, split)


def on_shards(function: Callable[..., PyTree], members: Members, **static: Any) -> PyTree:
    """``function(*members.args, **static)``, with results that are sharded as the arguments are."""
    return _run(function, members, *_layout(members), static)


def _lengthened(members: Members, axis: int, extra: int) -> Members:
    """With the last member along an axis of the batch repeated."""

    def longer(leaf: Any, axes: range) -> Any:
        if axis not in axes or np.shape(leaf)[axes.index(axis)] != members.batch[axis]:
            return leaf
        widths = [(0, extra * (k == axes.index(axis))) for k in range(np.ndim(leaf))]
        return (jnp if isinstance(leaf, jax.Array) else np).pad(leaf, widths, "edge")

    leaves, tree = jax.tree.flatten(members.args)
    args = jax.tree.unflatten(tree, map(longer, leaves, members.batch_axes()))
    batch = tuple(size + extra * (k == axis) for k, size in enumerate(members.batch))
    return members._replace(args=args, batch=batch)


@jit(static=["axis", "count"])
def _first(results: PyTree, axis: int, count: int) -> PyTree:
    return jax.tree.map(lambda x: jax.lax.slice_in_dim(x, 0, count, axis=axis), results)


def on_devices(
    function: Callable[..., PyTree], members: Members, devices: Sequence[Any], **static: Any
) -> PyTree:
    """The same on these devices, wherever the arguments are.

    JAX has only equal shards. If the batch does not allow them, the first device has the result.
    """
    mesh, batch = Mesh(np.array(devices), (_AXIS,)), members.batch
    if not batch:
        return _run(function, members, mesh, (), static)
    even = (k for k, size in enumerate(batch) if size % len(devices) == 0)
    axis = next(even, int(np.argmax(batch)))
    split = tuple(_AXIS if k == axis else None for k in range(len(batch)))
    if not (extra := -batch[axis] % len(devices)):
        return _run(function, members, mesh, split, static)
    results = _run(function, _lengthened(members, axis, extra), mesh, split, static)
    if not (staged() or has_tracer(results)):
        results = jax.device_put(results, devices[0])
    return _first(results, axis, batch[axis])

"""Which devices hold a call's arrays."""

import contextlib
import math
from collections.abc import MutableMapping, Sequence
from typing import Any

import jax
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec

from jaxorbit._core.backend.machine import host_memory
from jaxorbit._core.backend.tracing import is_tracer, transformed
from jaxorbit._core.backend.xla import platform


def is_cpu() -> bool:
    """Whether the default device is a CPU that does not stand in for a GPU."""
    return platform.on_cpu()


def in_mesh() -> bool:
    """Whether this is inside ``jax.set_mesh`` or ``jax.shard_map``."""
    return not jax.sharding.get_abstract_mesh().empty


def only_in(mesh: Mesh | None) -> contextlib.AbstractContextManager[Any]:
    """A context that has this mesh, or none, in place of the user's."""
    if mesh is None and not in_mesh():
        return contextlib.nullcontext()
    try:
        return jax.set_mesh(mesh)
    except ValueError:  # inside a transformation, where only the types of values are at stake
        return jax.sharding.use_abstract_mesh(AbstractMesh((), ()))


def apart_from_mesh() -> contextlib.AbstractContextManager[Any]:
    """For a plain call, whose results follow its arguments and not ``jax.set_mesh``."""
    return only_in(None) if in_mesh() and not transformed() else contextlib.nullcontext()


def known_array(value: object) -> jax.Array | None:
    """The array on its devices, which ``jax.grad`` and ``jax.jvp`` do not hide."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return value if isinstance(value, jax.Array) and not is_tracer(value) else None


def sharding_of(value: object) -> NamedSharding | None:
    """None unless it is on a mesh. Under ``jit`` it names only the mesh's explicit axes."""
    if not isinstance(value, jax.Array):
        return None
    array = known_array(value)
    sharding = jax.typeof(value).sharding if array is None else array.sharding
    return sharding if isinstance(sharding, NamedSharding) and not sharding.mesh.empty else None


def local_mesh(arrays: Sequence[Any]) -> Mesh | None:
    """The one mesh of this process's devices on which all the placed arrays are, if any."""
    placed = [x.sharding for x in arrays if isinstance(x, jax.Array) and x.committed]
    meshes = {getattr(sharding, "mesh", None) for sharding in placed}
    is_local = all(sharding.is_fully_addressable for sharding in placed)
    return meshes.pop() if len(meshes) == 1 and is_local else None


def onto(mesh: Mesh, arrays: Sequence[Any]) -> list[Any]:
    """With a copy on every device of each array that is not on the mesh yet."""
    whole = NamedSharding(mesh, PartitionSpec())
    return jax.device_put(list(arrays), [sharding_of(x) or whole for x in arrays])


def free_memory(beside: object = None) -> float:
    """The bytes that are left on an array's device, or else on the default one."""
    array = known_array(beside)
    device = getattr(jax.config, "jax_default_device", None) or jax.local_devices()[0]
    if array is not None and array.committed:
        device = array.addressable_shards[0].device
    elif isinstance(device, str):
        device = jax.local_devices(backend=device)[0]
    stats = device.memory_stats() or {}
    if "bytes_limit" in stats:
        return stats["bytes_limit"] - stats.get("bytes_in_use", 0)
    # Inside a ``shard_map``, the devices of a CPU share its memory.
    mesh = jax.sharding.get_abstract_mesh()
    return host_memory() / math.prod(mesh.shape[name] for name in mesh.manual_axes)


def take_memory_as_needed(environment: MutableMapping[str, str]) -> None:
    """For a process that shares a GPU. JAX would take three quarters of it at the start."""
    environment.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def is_debugging() -> bool:
    config: Any = jax.config
    return config.jax_disable_jit or config.jax_debug_nans or config.jax_debug_infs


def on_default_device(arrays: Sequence[Any]) -> bool:
    """Whether a program for that device may stand in for ``jax.jit``. Debugging rules it out."""
    config: Any = jax.config
    if is_debugging() or config.jax_default_device is not None:
        return False
    own = [x for x in arrays if isinstance(x, jax.Array)]
    if any(map(sharding_of, own)) or (in_mesh() and (transformed() or any(map(is_tracer, own)))):
        return False
    if len(devices := jax.local_devices()) == 1 and devices[0].platform == "cpu":
        return True
    return all(x is None or x.devices() == {devices[0]} for x in map(known_array, own))

"""``jit``, with programs that are interpreted at first, kept on disk, and tuned for a CPU.

Inside the user's ``jax.jit`` it is ``jax.jit``. Under ``jax.grad`` alone, a call is one primitive
whose derivatives are programs too, so that a later process traces and compiles none of them.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import JaxprEqn, Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import NamedSharding, PartitionSpec

from jaxorbit._core.backend.autodiff.kernels import Mask, select, substitute
from jaxorbit._core.backend.compile import parts, recorder
from jaxorbit._core.backend.compile.executable import (
    Executable,
    Outline,
    Program,
    executable,
    outline,
    tracing,
)
from jaxorbit._core.backend.placement import is_debugging, local_mesh, on_default_device, onto
from jaxorbit._core.backend.tracing import has_tracer, interpreting, staged, traced, transformed
from jaxorbit._core.backend.xla import tuning

F = TypeVar("F", bound=Callable[..., Any])
KERNEL = "kernel"  # the level of a part that is never interpreted

_program_p = Primitive("jaxorbit_program")
_program_p.multiple_results = True


@dataclass(frozen=True)
class _Call:
    """A function, with its static arguments, of the leaves of the others."""

    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]
    tree: Any
    level: str
    donated: tuple[int, ...] = ()  # the leaves whose memory the results may take

    @property
    def name(self) -> str:
        return self.function.__name__

    def call(self, arrays: Sequence[Any]) -> Any:
        given = jax.tree.unflatten(self.tree, arrays) | dict(self.static)
        bound = inspect.BoundArguments(inspect.signature(self.function), given)
        return self.function(*bound.args, **bound.kwargs)


@dataclass(frozen=True)
class _Derived:
    """A program made from ``inner``, which concerns those of its arguments in ``mask``."""

    inner: Program
    mask: Mask

    @property
    def level(self) -> str:
        return self.inner.level

    def _of_some(self, arrays: Sequence[Any], wanted: Mask | None = None) -> Callable[..., Any]:
        def function(*some: Any) -> list[Any]:
            given = substitute(arrays, self.mask, some)
            # The inner program is then traced once, however many are made from it.
            results = _executable(self.inner, tuple(map(outline, given))).jitted(*given)
            return results if wanted is None else select(results, wanted)

        return function


@dataclass(frozen=True)
class _Tangent(_Derived):
    """The arguments and some tangents, to the tangents of the ``moving`` results."""

    moving: Mask

    def call(self, arrays: Sequence[Any]) -> list[Any]:
        primals, tangents = arrays[: len(self.mask)], tuple(arrays[len(self.mask) :])
        function = self._of_some(primals, self.moving)
        return jax.jvp(function, tuple(select(primals, self.mask)), tangents)[1]


@dataclass(frozen=True)
class _Transpose(_Derived):
    """The other arguments and cotangents of the ``seeded`` results, to those of the ``linear``."""

    seeded: Mask
    linear: tuple[Outline, ...]

    def call(self, arrays: Sequence[Any]) -> list[Any]:
        count = self.mask.count(False)
        given = substitute(self.mask, [not masked for masked in self.mask], arrays[:count])
        zeros = [jnp.zeros(own.shape, own.dtype) for own in self.linear]
        return list(jax.vjp(self._of_some(given, self.seeded), *zeros)[1](list(arrays[count:])))


@dataclass(frozen=True)
class _Mapped(_Derived):
    """Over the first axis of some arguments. The ``varying`` results gain that axis too."""

    varying: Mask

    def call(self, arrays: Sequence[Any]) -> list[Any]:
        axes = [0 if varies else None for varies in self.varying]
        return jax.vmap(self._of_some(arrays), out_axes=axes)(*select(arrays, self.mask))


def _executable(program: Program, inputs: tuple[Outline, ...]) -> Executable:
    return executable(program, inputs, program.level != KERNEL)


def _moving(program: Program, inputs: Sequence[Outline], mask: Mask) -> Mask:
    """The results that have a tangent. Were all given one, the integrator would follow them all."""
    found: list[bool] = []

    @jax.custom_jvp
    def probe(*results: Any) -> Any:
        return results

    def note(results: Any, tangents: Any) -> Any:
        found[:] = (not isinstance(d, SymbolicZero) and d.dtype.kind == "f" for d in tangents)
        return results, tangents

    probe.defjvp(note, symbolic_zeros=True)

    def trial(*arrays: Any) -> int:
        function, some = _Derived(program, mask)._of_some(arrays), tuple(select(arrays, mask))
        jax.jvp(lambda *some: probe(*function(*some)), some, some)
        return 0

    jax.eval_shape(trial, *(own.example for own in inputs))
    return tuple(found)


def _varying(program: Program, inputs: Sequence[Outline], mask: Mask) -> Mask:
    """The results that differ among the members of a ``vmap``."""
    found: list[bool] = []

    def trial(*arrays: Any) -> int:
        def member(*some: Any) -> None:
            results = _Derived(program, mask)._of_some(arrays)(*some)
            found[:] = (getattr(result, "batch_dim", None) is not None for result in results)

        jax.vmap(member)(*(x[None] for x in select(arrays, mask)))
        return 0

    jax.eval_shape(trial, *(own.example for own in inputs))
    return tuple(found)


@functools.lru_cache(maxsize=1024)
def _analysed(analysis: Callable[..., Mask], program: Program, inputs: Any, mask: Mask) -> Mask:
    own = _executable(program, inputs)

    def make() -> Mask:
        with jax.core.eval_context(), tracing(own.interprets):
            return analysis(program, inputs, mask)

    return own.remembered(f"{analysis.__name__}{mask}", make)


def _run(*arrays: Any, program: Program) -> Sequence[Any]:
    with jax.core.eval_context():
        return _executable(program, tuple(map(outline, arrays)))(arrays)


def _outputs(program: Program, inputs: tuple[Outline, ...]) -> Sequence[Outline]:
    if isinstance(program, _Tangent):  # it may only be wanted for its transpose
        return select(_outputs(program.inner, inputs[: len(program.mask)]), program.moving)
    with jax.core.eval_context():
        return _executable(program, inputs).plan.outputs


def _abstract(*avals: Any, program: Program) -> list[Any]:
    outputs = _outputs(program, tuple(map(outline, avals)))
    mesh = next((x.sharding.mesh for x in avals if not x.sharding.mesh.empty), None)
    whole = mesh and NamedSharding(mesh, PartitionSpec())
    return [jax.core.ShapedArray(own.shape, own.dtype, sharding=whole) for own in outputs]


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, program: Program) -> tuple[Any, Any]:
    results = _program_p.bind(*primals, program=program)
    mask = tuple(not isinstance(d, ad.Zero) and d.dtype.kind == "f" for d in tangents)
    moving = _analysed(_moving, program, tuple(map(outline, primals)), mask) if any(mask) else ()
    zeros = [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    if not any(moving):
        return results, zeros
    derived = _Tangent(program, mask, moving)
    found = _program_p.bind(*primals, *select(tangents, mask), program=derived)
    return results, substitute(zeros, moving, found)


def _transpose(seeds: Sequence[Any], *arrays: Any, program: Program) -> list[Any]:
    mask = tuple(map(ad.is_undefined_primal, arrays))
    seeded = tuple(not isinstance(seed, ad.Zero) for seed in seeds)
    nothing = [None] * len(arrays)
    if not any(seeded):
        return nothing
    linear = tuple(outline(x.aval) for x in select(arrays, mask))
    known = select(arrays, [not masked for masked in mask])
    derived = _Transpose(program, mask, seeded, linear)
    return substitute(
        nothing, mask, _program_p.bind(*known, *select(seeds, seeded), program=derived)
    )


def _batch_by_shards(
    arrays: Sequence[Any], mask: Mask, program: Program, mesh: Any, split: PartitionSpec
) -> list[Any]:
    """Where a mesh splits the mapped axis, each device maps the program over its own members."""
    member = functools.partial(_program_p.bind, program=program)
    share = jax.vmap(member, tuple(0 if mapped else None for mapped in mask))
    specs = tuple(split if mapped else PartitionSpec() for mapped in mask)
    arrays = jax.reshard(list(arrays), [NamedSharding(mesh, spec) for spec in specs])
    return jax.shard_map(share, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)(
        *arrays
    )


def _batch(arrays: Sequence[Any], axes: Sequence[Any], *, program: Program) -> tuple[Any, Any]:
    mask = tuple(axis is not None for axis in axes)
    front = [jnp.moveaxis(x, a, 0) if a else x for x, a in zip(arrays, axes, strict=True)]
    shardings = (jax.typeof(x).sharding for x in select(front, mask))
    if split := next((sharding for sharding in shardings if sharding.spec[0]), None):
        results = _batch_by_shards(front, mask, program, split.mesh, PartitionSpec(split.spec[0]))
        return results, [0] * len(results)
    whole = map(outline, front)
    inputs = tuple(x._replace(shape=x.shape[k:]) for x, k in zip(whole, mask, strict=True))
    varying = _analysed(_varying, program, inputs, mask)
    results = _program_p.bind(*front, program=_Mapped(program, mask, varying))
    return results, [0 if varies else None for varies in varying]


def _from_tape(equation: JaxprEqn) -> recorder.Call:
    program = equation.params["program"]
    return parts.call_of(program, equation, program.level != KERNEL)


recorder.calls[_program_p.name] = _from_tape
_program_p.def_impl(_run)
_program_p.def_abstract_eval(_abstract)
ad.primitive_jvps[_program_p] = _jvp
ad.primitive_transposes[_program_p] = _transpose
batching.primitive_batchers[_program_p] = _batch
mlir.register_lowering(
    _program_p, mlir.lower_fun(lambda *arrays, program: jax.tree.leaves(program.call(arrays)))
)


def _is_array(leaf: object) -> bool:
    dtype = getattr(leaf, "dtype", None)
    plain = isinstance(dtype, np.dtype) and dtype.kind in "biufc"
    return plain or isinstance(leaf, int | float)


def _call_of(
    function: Callable[..., Any],
    bound: inspect.BoundArguments,
    static: Sequence[str],
    level: str,
    donate: str | None = None,
) -> tuple[_Call, list[Any]]:
    given = dict(bound.arguments)
    fixed = tuple((name, given.pop(name)) for name in static if name in given)
    arrays, tree = jax.tree.flatten(given)
    owners = jax.tree.leaves_with_path(given) if donate else ()
    donated = tuple(k for k, (path, _) in enumerate(owners) if path[0].key == donate)
    return _Call(function, fixed, tree, level, donated), arrays


def _on_mesh(program: Program, arrays: Sequence[jax.Array]) -> Any:
    with jax.core.eval_context():
        inputs = [outline(x)._replace(sharding=cast(Any, x.sharding)) for x in arrays]
        own = executable(program, inputs, interpret=False)
        return jax.tree.unflatten(own.plan.tree, own.compiled(*arrays))


def jit(
    function: F | None = None,
    *,
    static: Sequence[str] = (),
    level: str = "plain",
    internal: bool = False,
    donate: str | None = None,
) -> Any:
    """Like ``jax.jit``. ``static`` names arguments, and ``level`` is one of ``tuning.options``.

    ``internal`` results go only to other programs. They may be NumPy's arrays, which spares a copy.
    ``donate`` names an argument that a plain call may overwrite. At the level ``KERNEL`` it is
    never interpreted.
    """
    if function is None:
        return functools.partial(jit, static=static, level=level, internal=internal, donate=donate)
    signature = inspect.signature(function)
    nested = jax.jit(function, static_argnames=tuple(static))
    local = "<" in function.__qualname__  # it may close over traced values

    @functools.cache
    def elsewhere() -> Any:
        options = tuning.options(level)
        return jax.jit(function, static_argnames=tuple(static), compiler_options=options)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if staged() or (local and transformed()):
            return nested(*args, **kwargs)
        program, arrays = _call_of(function, signature.bind(*args, **kwargs), static, level, donate)
        are_arrays = all(map(_is_array, arrays))
        if not (are_arrays and on_default_device(arrays)):
            if transformed():
                return nested(*args, **kwargs)
            if are_arrays and not is_debugging() and (mesh := local_mesh(arrays)):
                return _on_mesh(program, onto(mesh, arrays))
            return elsewhere()(*args, **kwargs)
        with jax.core.eval_context():
            own = _executable(program, tuple(map(outline, arrays)))
            results_tree = own.plan.tree
            if not has_tracer(arrays):
                return jax.tree.unflatten(results_tree, own(arrays, internal))
        return jax.tree.unflatten(results_tree, _program_p.bind(*arrays, program=program))

    return cast(F, call)


def _bound(program: Program, arrays: Sequence[Any]) -> Any:
    with jax.core.eval_context():
        results_tree = _executable(program, tuple(map(outline, arrays))).plan.tree
    return jax.tree.unflatten(results_tree, _program_p.bind(*arrays, program=program))


def _applied(function: Callable[..., Any], args: Any, static: Any) -> Any:
    return function(*args, **dict(static))


def as_one_operation(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """A call that a ``vmap`` around it does not look into. ``kwargs`` are static."""
    bound = inspect.signature(_applied).bind(function, args, tuple(kwargs.items()))
    return _bound(*_call_of(_applied, bound, ("function", "static"), KERNEL))


def part(function: F | None = None, *, static: Sequence[str] = (), level: str = "small") -> Any:
    """Mark a function that many programs share, so that the interpreter's traces leave it out.

    It is then a program of its own, traced once and stored. At the level ``KERNEL`` it is compiled
    too. In a program for the compiler it is an ordinary function.
    """
    if function is None:
        return functools.partial(part, static=static, level=level)
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if not interpreting():
            return function(*args, **kwargs)
        return _bound(*_call_of(function, signature.bind(*args, **kwargs), static, level))

    return cast(F, call)


def repeat(more: Callable[[Any], Any], step: Callable[[Any], Any], state: Any, *inputs: Any) -> Any:
    """``lax.while_loop``, or a Python loop if neither ``state`` nor ``inputs`` is traced.

    Around a propagation the Python loop is the better one: it reuses the compiled integrator and
    runs on every core.
    """
    if traced(state, inputs):
        return jax.lax.while_loop(more, step, state)
    while more(state):
        state = step(state)
    return state

"""One program for one set of shapes: interpreted while that is cheaper, then compiled; and kept."""

import contextlib
import copyreg
import functools
import gc
import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax.extend.core import Jaxpr
from jax.sharding import Mesh, NamedSharding

from jaxorbit._core.backend import notice, workers
from jaxorbit._core.backend.compile import cache, interpreter, recorder, rent
from jaxorbit._core.backend.compile.footprint import footprint
from jaxorbit._core.backend.compile.identity import Description, Foreign, key_for
from jaxorbit._core.backend.compile.interpreter import Tape, TooLong
from jaxorbit._core.backend.placement import only_in
from jaxorbit._core.backend.tracing import tracing_for
from jaxorbit._core.backend.xla import tuning

_ALIGNMENT = 64  # bytes; JAX adopts such an array without a copy


class Outline(NamedTuple):
    """An array's shape and type; and its sharding, in a program for a mesh."""

    shape: tuple[int, ...]
    dtype: np.dtype
    weak: bool = False
    sharding: NamedSharding | None = None

    @property
    def example(self) -> Any:
        return jax.ShapeDtypeStruct(
            self.shape, self.dtype, weak_type=self.weak, sharding=self.sharding
        )


def outline(value: object) -> Outline:
    if type(value) is np.ndarray:  # JAX takes ten times as long to say the same
        return Outline(value.shape, jax.dtypes.canonicalize_dtype(value.dtype))
    kind = value if isinstance(value, jax.core.ShapedArray) else jax.typeof(value)
    return Outline(kind.shape, kind.dtype, kind.weak_type)


class Program(Protocol):
    """A hashable function from arrays to a pytree. ``level`` picks the compiler's options."""

    @property
    def level(self) -> str: ...

    @property
    def call(self) -> Callable[[Sequence[Any]], Any]: ...

    def __hash__(self) -> int: ...


class Plan(NamedTuple):
    """What tracing a program tells."""

    tree: Any
    outputs: tuple[Outline, ...]
    passed_on: tuple[int | None, ...]  # for each output, the argument that it simply is
    tape: Tape | None


def aligned(shape: Sequence[int], dtype: Any = float) -> np.ndarray:
    """An empty array that JAX can adopt."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    skip = -raw.ctypes.data % _ALIGNMENT
    return raw[skip : skip + size].view(dtype).reshape(shape)


def adopted(value: np.ndarray) -> np.ndarray:
    """A copy that nothing else refers to, since JAX shares memory with NumPy where it can."""
    copy = aligned(value.shape, value.dtype)
    copy[...] = value
    return copy


def _passed_on(jaxpr: Jaxpr) -> tuple[int | None, ...]:
    places = {id(variable): k for k, variable in enumerate(jaxpr.invars)}
    return tuple(places.get(id(variable)) for variable in jaxpr.outvars)


def _devices(mesh: Mesh | None) -> list[Any]:
    return jax.local_devices()[:1] if mesh is None else list(mesh.devices.flat)


@contextlib.contextmanager
def tracing(for_interpreter: bool, mesh: Mesh | None = None) -> Iterator[None]:
    """A program is for its own mesh or for none, whatever mesh its first caller is in."""
    workers.time_to_compile()
    target = "interpreter" if for_interpreter else _devices(mesh)[0].platform
    # Tracing makes millions of objects and little garbage, so the collector is paused.
    was_on = gc.isenabled()
    gc.disable()
    try:
        with (
            jax.core.eval_context(),
            only_in(mesh),
            interpreter.unmetered(),
            tracing_for(target),
        ):
            yield
    finally:
        if was_on:
            gc.enable()


@functools.cache
def _load_lapack() -> None:
    """JAX does this as it lowers a factorisation, which a stored program skips."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))


def _default_layout() -> Any:
    return getattr(jax.core.ShapedArray((), np.dtype(bool)), "layout", None)


# JAX 0.12 compares this marker by identity, but pickles a copy. The results of a stored program
# would then match no other array's type.
if type(_default_layout()).__name__ == "AutoLayoutSingleton":
    copyreg.pickle(type(_default_layout()), lambda _: (_default_layout, ()))


class Executable:
    def __init__(self, program: Program, inputs: tuple[Outline, ...], interpret: bool) -> None:
        self._program = program
        self._inputs = inputs
        self._examples = [outline.example for outline in inputs]
        self._mesh: Any = next((x.sharding.mesh for x in inputs if x.sharding), None)
        self._tree: Any = None  # of the results, once it has been traced
        self.interprets = interpret
        self._compiled: Any = None
        self._building: Future[Any] | None = None
        self._lock = threading.RLock()

    @functools.cached_property
    def _identity(self) -> tuple[str | None, dict[str, Any]]:
        """Our own programs are known by name. One with a user's code in it has no name."""
        description = Description()
        try:
            return description.of((self._program, self._inputs)), description.objects
        except Foreign:
            return None, {}

    def _recall(self, what: str) -> Any:
        name, objects = self._identity
        return name and cache.load(key_for(what, name), objects)

    def _remember(self, what: str, value: object) -> None:
        name, objects = self._identity
        if name is not None:
            cache.store(key_for(what, name), value, objects)

    def remembered(self, what: str, make: Callable[[], Any]) -> Any:
        """``make()``, or what it gave in an earlier process."""
        if (found := self._recall(what)) is None:
            found = make()
            self._remember(what, found)
        return found

    @functools.cached_property
    def jitted(self) -> Any:
        """The program as a function of flat results. JAX traces it once for all its uses."""

        def flat(*arrays: Any) -> list[Any]:
            leaves, self._tree = jax.tree.flatten(self._program.call(arrays))
            return leaves

        flat.__name__ = getattr(self._program, "name", "program")
        return jax.jit(flat, donate_argnums=getattr(self._program, "donated", ()))

    def _make_plan(self) -> Plan:
        tape = None
        with tracing(self.interprets, self._mesh):
            closed = self.jitted.trace(*self._examples).jaxpr
            with contextlib.suppress(recorder.Unsupported):
                tape = recorder.record(closed) if self.interprets else None
        outputs = tuple(map(outline, closed.out_avals))
        return Plan(self._tree, outputs, _passed_on(closed.jaxpr), tape)

    @functools.cached_property
    def plan(self) -> Plan:
        return self.remembered("tape" if self.interprets else "plan", self._make_plan)

    @functools.cached_property
    def footprint(self) -> int:
        """An estimate of its working memory on a GPU, in bytes."""

        def estimate() -> int:
            with tracing(for_interpreter=False):
                return footprint(self.jitted.trace(*self._examples).jaxpr.jaxpr)

        return self.remembered("footprint", estimate)

    def _load(self, key: str) -> Any:
        from jax.experimental import serialize_executable

        if (stored := cache.load(key, {})) is not None:
            with contextlib.suppress(Exception):  # then it is compiled again
                code, inputs, outputs = stored
                if b"lapack_" in code:
                    _load_lapack()
                load = serialize_executable.deserialize_and_load
                return load(code, inputs, outputs, execution_devices=_devices(self._mesh))
        return None

    def _build(self, lowered: jax.stages.Lowered, key: str) -> Any:
        from jax.experimental import serialize_executable

        compiled = lowered.compile(tuning.options(self._program.level, _devices(self._mesh)[0]))
        if cache.folder():
            with contextlib.suppress(Exception):  # one with a host callback cannot be stored
                cache.store(key, serialize_executable.serialize(compiled), {})
        return compiled

    def _built(self) -> Any:
        """A compilation that outlasts the wait goes on, and a later call takes it up."""
        assert self._building is not None
        try:
            return workers.wait(self._building, workers.time_to_compile())
        except TimeoutError:
            raise workers.OutOfTime from None
        finally:
            self._building = None if self._building.done() else self._building

    def _stored(self) -> Any:
        """The code that an earlier process left under this program's name."""
        name = self._identity[0]
        return name and self._load(key_for("code", name))

    def _submit(self, lowered: jax.stages.Lowered) -> None:
        """Start the compiler on another thread, unless the same code has been stored."""
        if name := self._identity[0]:
            key = key_for("code", name)
        else:  # the user's code is known only by what it does
            text = hashlib.sha256(lowered.as_text().encode()).hexdigest()
            key = key_for("text", self._program.level, text, repr(self._inputs))
            self._compiled = self._load(key) if self._stands_alone(lowered) else None
        if self._compiled is None:
            self._building = workers.submit("compile", self._build, lowered, key)

    def _stands_alone(self, lowered: jax.stages.Lowered) -> bool:
        """Whether the text is all there is to the program: no callback, no hidden constant."""
        hoisted = getattr(jax.config, "jax_use_simplified_jaxpr_constants", False)
        return not hoisted and "callback" not in lowered.as_text()

    @functools.cached_property
    def _was_stored(self) -> bool:
        name = self._identity[0]
        return name is not None and cache.has(key_for("code", name))

    @property
    def is_ready(self) -> bool:
        """Whether its compiled code can run with no wait for the compiler."""
        is_built = self._building is not None and self._building.done()
        return self._compiled is not None or is_built or self._was_stored

    @property
    def is_recorded(self) -> bool:
        """Whether it can be interpreted with no wait for the tracer."""
        name = self._identity[0]
        return self.interprets and (
            "plan" in vars(self) or bool(name and cache.has(key_for("tape", name)))
        )

    def compile_soon(self) -> None:
        """Load its code, or else start compiling it beside whatever comes next."""
        with self._lock, interpreter.unmetered():
            if self._building is None:
                self._compiled = self._compiled or self._stored()
            if self._compiled is None and self._building is None:
                with workers.compiling(notice.on_terminal()), tracing(False, self._mesh):
                    lowered = self.jitted.lower(*self._examples)
                self._submit(lowered)

    @property
    def compiled(self) -> Callable[..., list[Any]]:
        if self._compiled is None:
            with self._lock, interpreter.unmetered():
                self.compile_soon()
                if self._compiled is None:
                    with workers.compiling(notice.on_terminal()):
                        self._compiled = self._built()
                vars(self).pop("jitted", None)
        return self._compiled

    @functools.cached_property
    def _account(self) -> rent.Account:
        assert self.plan.tape is not None
        save = functools.partial(self._remember, "seconds")
        return rent.Account(self.plan.tape, self._recall("seconds") or 0.0, save)

    def interpreted(self, arrays: Sequence[Any], calls: int = 1) -> Sequence[np.ndarray] | None:
        """The results, which may share memory with ``arrays``; None once compiling is better.

        ``calls`` is how many are sure to be made, with this one.
        """
        if not self.interprets or self.is_ready or (tape := self.plan.tape) is None:
            return None
        if not rent.is_worth_interpreting(tape):
            return None
        given = [np.asarray(x, own.dtype) for x, own in zip(arrays, self._inputs, strict=True)]
        if interpreter.is_running():  # the time counts against the outermost program
            return tape(*given)
        if self._account.is_exhausted(calls):
            return None
        if self._account.is_due:
            self.compile_soon()
        with interpreter.metered(self._account.allowance) as meter:
            try:
                return tape(*given)
            except TooLong:
                return None
            finally:
                self._account.charge(meter.seconds)

    def __call__(self, arrays: Sequence[Any], internal: bool = False) -> Sequence[Any]:
        """The results are JAX's arrays, unless they are ``internal`` and were interpreted."""
        passed_on = self.plan.passed_on
        results = self.interpreted(arrays)
        if results is None:
            return self.compiled(*arrays)
        if internal:
            return list(map(np.asarray, results))
        # What is passed on needs no copy, if it is JAX's already.
        kept = [k is not None and isinstance(arrays[k], jax.Array) for k in passed_on]
        new = [adopted(np.asarray(x)) for x, same in zip(results, kept, strict=True) if not same]
        made = iter(jax.device_put(new))
        return [
            arrays[k or 0] if same else next(made) for k, same in zip(passed_on, kept, strict=True)
        ]


@functools.lru_cache(maxsize=1024)
def _executable(program: Program, inputs: tuple[Outline, ...], interpret: bool, x64: bool) -> Any:
    return Executable(program, inputs, interpret)


def may_interpret() -> bool:
    return tuning.ENABLED and not tuning.switched_off("JAXORBIT_INTERPRETER")


def executable(program: Program, inputs: Sequence[Outline], interpret: bool = True) -> Executable:
    interpret = interpret and may_interpret()
    return _executable(program, tuple(inputs), interpret, jax.config.read("jax_enable_x64"))

"""Read a jaxpr into a tape."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.extend.core import ClosedJaxpr, JaxprEqn

from jaxorbit._core.backend.compile import rules
from jaxorbit._core.backend.compile.interpreter import Scan, Shape, Switch, Tape, While
from jaxorbit._core.backend.compile.schedule import Cost, Scope, Value
from jaxorbit._core.backend.tracing import is_tracer

_USUAL_TURNS = 6  # of a while loop, for a forecast
# The primitives that only wrap a program, with the parameter that holds it.
_WRAPPERS = {
    "jit": "jaxpr",
    "checkpoint": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
_IDENTITIES = {"copy", "stop_gradient", "optimization_barrier", "jaxorbit_store", "name", "stage"}
_READS_A_PART = {"slice", "dynamic_slice", "gather"}

Call = Tape | tuple[Callable[..., Sequence[np.ndarray]], Cost]
calls: dict[str | None, Callable[[JaxprEqn], Call]] = {}
"""For a primitive with no NumPy rule, what a tape calls in its place. None is for any other."""


class Unsupported(Exception):
    """The program needs the compiler."""


def _shapes(atoms: Sequence[Any]) -> list[Shape]:
    return [atom.aval.shape for atom in atoms]


def _rule(equation: Any) -> rules.Rule:
    return rules.function(
        equation.primitive.name, equation.params, [x.aval for x in equation.invars]
    )


@functools.lru_cache(maxsize=4096)
def _broadcast_shapes(*shapes: Shape) -> Shape:
    return np.broadcast_shapes(*shapes)


def _wrapped(equation: Any) -> tuple[Any, list[int]] | None:
    """The program that an equation merely calls, and the places of its operands."""
    name, params = equation.primitive.name, equation.params
    places = list(range(len(equation.invars)))
    if name in _WRAPPERS:
        return params[_WRAPPERS[name]], places
    if name == "call_hi_primitive":  # such as searchsorted, which JAX spells out only on demand
        kinds = [jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in equation.invars]
        alone: Any = jax.jit(functools.partial(equation.primitive.bind, **params)).trace(*kinds)
        return alone.lojax.jaxpr, places
    if name == "custom_linear_solve":
        lengths = params["const_lengths"]
        first = lengths.matvec + lengths.vecmat
        own = places[first : first + lengths.solve]
        return params["jaxprs"].solve, own + places[sum(lengths) :]
    if name == "cond" and None in (params.get("branches_platforms") or ()):
        return params["branches"][params["branches_platforms"].index(None)], places[1:]
    return None


class _Reader:
    """Adds equations to one scope.

    A value may have a smaller shape than its variable, from which NumPy would broadcast it. Only
    the operations that do not work element by element make it whole.
    """

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def _constant(self, value: object, aval: Any) -> Value:
        if is_tracer(value) or not isinstance(aval.dtype, np.dtype):
            raise Unsupported("a traced constant or a random key")
        return self.scope.known(np.asarray(value, aval.dtype))

    def _reshaped(self, value: Value, shape: Shape) -> Value:
        if value.shape == shape:
            return value
        function = operator.methodcaller("reshape", shape)
        return self.scope.apply(("reshape", shape), function, [value], shape, Cost.of_call(0))

    def whole(self, value: Value, shape: Shape) -> Value:
        if value.shape == shape or math.prod(value.shape) == math.prod(shape):
            return self._reshaped(value, shape)
        function = functools.partial(rules.spread, shape)
        return self.scope.apply(
            ("spread", shape), function, [value], shape, Cost.of_call(math.prod(shape))
        )

    def _all_whole(self, values: Sequence[Value], atoms: Sequence[Any]) -> list[Value]:
        return [self.whole(x, atom.aval.shape) for x, atom in zip(values, atoms, strict=True)]

    def _broadcast(self, equation: JaxprEqn, value: Value) -> Value:
        sizes = [1] * len(equation.params["shape"])
        axes = equation.params["broadcast_dimensions"]
        for axis, size in zip(axes[::-1], value.shape[::-1], strict=False):
            sizes[axis] = size
        first = axes[-len(value.shape)] if value.shape else len(sizes)
        return self._reshaped(value, tuple(sizes[first:]))

    def _elementwise(self, equation: Any, operands: list[Value]) -> Value:
        name, dtype = equation.primitive.name, equation.outvars[0].aval.dtype
        if name == "convert_element_type" and equation.invars[0].aval.dtype == dtype:
            return operands[0]
        shape = _broadcast_shapes(*(x.shape for x in operands))
        key = name, dtype, *(equation.params.get(key) for key in ("y", "rounding_method"))
        return self.scope.apply(
            key, _rule(equation), operands, shape, Cost.of_call(math.prod(shape))
        )

    def _by_rule(self, equation: Any, operands: list[Value]) -> list[Value]:
        name, shapes = equation.primitive.name, _shapes(equation.outvars)
        operands = self._all_whole(operands, equation.invars)
        if name == "squeeze" or (name == "reshape" and equation.params["dimensions"] is None):
            return [self._reshaped(operands[0], shapes[0])]
        if name == "slice" and operands[0].shape == shapes[0]:
            return operands
        read = [] if name in _READS_A_PART else _shapes(equation.invars)
        elements = max(map(math.prod, shapes + read))
        function = _rule(equation)
        if equation.primitive.multiple_results:
            return self.scope.add(function, operands, shapes, Cost.of_call(elements))
        key = name, *rules.honoured(name, equation.params).values()
        return [self.scope.apply(key, function, operands, shapes[0], Cost.of_call(elements))]

    def _nested(
        self, closed: Any, given: list[Value], count: int, *, repeats: bool
    ) -> tuple[Tape, list[Value]]:
        """A program whose first arguments are these values, and whose last ``count`` are free."""
        reader = _Reader(Scope(self.scope, repeats=repeats))
        free = closed.in_avals[len(closed.in_avals) - count :]
        parameters = [Value(aval.shape, reader.scope) for aval in free]
        results = reader.inline(closed, [*given, *parameters])
        whole = [reader.whole(x, a.shape) for x, a in zip(results, closed.out_avals, strict=True)]
        return reader.scope.tape(parameters, whole)

    def _while(self, equation: Any, operands: list[Value]) -> list[Value]:
        params = equation.params
        first = params["cond_nconsts"]
        second = first + params["body_nconsts"]
        carry = self._all_whole(operands[second:], equation.invars[second:])
        count = len(carry)
        test, tested = self._nested(params["cond_jaxpr"], operands[:first], count, repeats=True)
        body, read = self._nested(params["body_jaxpr"], operands[first:second], count, repeats=True)
        cost = Cost(test.size + body.size, _USUAL_TURNS * (test.forecast + body.forecast))
        loop = While(test, body, count, len(tested))
        return self.scope.add(loop, [*carry, *tested, *read], _shapes(equation.outvars), cost)

    def _scan(self, equation: Any, operands: list[Value]) -> list[Value]:
        """The roles of the operands show in their ranks, whatever JAX calls them in a version."""
        closed, inputs, outputs = equation.params["jaxpr"], equation.invars, equation.outvars
        if (len(closed.in_avals), len(closed.out_avals)) != (len(inputs), len(outputs)):
            raise Unsupported("scan")
        scanned = sum(a.ndim != v.aval.ndim for a, v in zip(closed.in_avals, inputs, strict=True))
        carried = sum(a.ndim == v.aval.ndim for a, v in zip(closed.out_avals, outputs, strict=True))
        fixed = len(inputs) - scanned - carried
        body, read = self._nested(closed, operands[:fixed], carried + scanned, repeats=True)
        order = range(equation.params["length"])[:: -1 if equation.params["reverse"] else 1]
        stacks = [(v.aval.shape, v.aval.dtype) for v in outputs[carried:]]
        given = [*self._all_whole(operands[fixed:], inputs[fixed:]), *read]
        cost = Cost(body.size, len(order) * body.forecast)
        loop = Scan(body, carried, scanned, order, stacks)
        return self.scope.add(loop, given, _shapes(outputs), cost)

    def _cond(self, equation: Any, operands: list[Value]) -> list[Value]:
        index, *given = operands
        programs = equation.params["branches"]
        if index.scope is None:
            return self.inline(programs[np.clip(index.constant, 0, len(programs) - 1)], given)
        tapes, reads = zip(
            *(self._nested(p, given, 0, repeats=False) for p in programs), strict=True
        )
        switch = Switch(list(tapes), [0, *itertools.accumulate(map(len, reads))])
        cost = Cost(sum(tape.size for tape in tapes), max(tape.forecast for tape in tapes))
        read = [index, *itertools.chain(*reads)]
        return self.scope.add(switch, read, _shapes(equation.outvars), cost)

    def _equation(self, equation: Any, operands: list[Value]) -> list[Value]:
        name = equation.primitive.name
        if equation.effects:
            raise Unsupported("an effect")
        if not all(isinstance(variable.aval.dtype, np.dtype) for variable in equation.outvars):
            raise Unsupported("a random key")
        if name in rules.ELEMENTWISE:
            return [self._elementwise(equation, operands)]
        if name == "broadcast_in_dim":
            return [self._broadcast(equation, operands[0])]
        if rules.covers(name, equation.params):
            return self._by_rule(equation, operands)
        if name in _IDENTITIES or "xla_metadata" in name:
            return operands
        if name == "jaxorbit_root":
            return operands[:1]
        if wrapped := _wrapped(equation):
            return self.inline(wrapped[0], [operands[k] for k in wrapped[1]])
        if control := {"while": self._while, "scan": self._scan, "cond": self._cond}.get(name):
            return control(equation, operands)
        call = calls.get(name, calls[None])(equation)
        operands = self._all_whole(operands, equation.invars)
        if isinstance(call, Tape):
            return list(self.scope.copy(call, operands))
        return self.scope.add(call[0], operands, _shapes(equation.outvars), call[1])

    def inline(self, closed: Any, arguments: Sequence[Value]) -> list[Value]:
        jaxpr = getattr(closed, "jaxpr", closed)
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, array in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            values[variable] = self._constant(array, variable.aval)

        def read(atom: Any) -> Value:
            return (
                self._constant(atom.val, atom.aval)
                if isinstance(atom, core.Literal)
                else values[atom]
            )

        for equation in jaxpr.eqns:
            results = self._equation(equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))


def record(closed: ClosedJaxpr) -> Tape:
    """The tape of a closed jaxpr. Raises Unsupported if only the compiler can run it."""
    with np.errstate(all="ignore"):
        return _Reader(Scope())._nested(closed, [], len(closed.in_avals), repeats=False)[0]

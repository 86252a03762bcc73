"""Run a traced program in NumPy, which for a small question is done long before XLA has compiled.

A ``Tape`` is plain data, so it can be stored, and then not even the tracing is repeated.
"""

import functools
import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core
from jax.extend.core import ClosedJaxpr, JaxprEqn

from jaxorbit._core.backend.compile.rules import ELEMENTWISE, IDENTITIES, RULES
from jaxorbit._core.backend.tracing import is_tracer

_ELEMENTS_A_UNIT = 2000  # a unit of cost is one small NumPy call, about 3 µs
_USUAL_LOOPS = 6  # of a while loop, for a forecast
# The primitives that only wrap a program, with the parameter that holds it.
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}


class Unsupported(Exception):
    """The program needs the compiler."""


class TooLong(Exception):
    """A run has used up its allowance."""


class _Step(NamedTuple):
    name: str
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    params: dict[str, Any]
    several: bool  # whether the rule returns a list
    dtypes: tuple[Any, ...]


@dataclass
class Tape:
    """Steps on numbered slots. The first slots are the arguments; constants are filled in."""

    slots: list[Any]
    steps: list[_Step] = field(default_factory=list)
    outputs: tuple[int, ...] = ()
    cost: float = 1.0  # of its own steps, without those in loops and branches
    forecast: float = 1.0  # with them


class Allowance:
    def __init__(self, units: float) -> None:
        self.left = units


@functools.cache
def _keywords(name: str) -> tuple[str, ...]:
    parameters = inspect.signature(RULES[name]).parameters.values()
    return tuple(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)


def _scan_params(equation: Any) -> dict[str, Any]:
    """The roles of the operands show in their ranks, whatever JAX calls them in this version."""
    body = equation.params["jaxpr"]
    if (len(body.in_avals), len(body.out_avals)) != (len(equation.invars), len(equation.outvars)):
        raise Unsupported("scan")
    whole = sum(a.ndim == v.aval.ndim for a, v in zip(body.in_avals, equation.invars, strict=True))
    pairs = zip(body.out_avals, equation.outvars, strict=True)
    carried = sum(a.ndim == v.aval.ndim for a, v in pairs)
    return {
        "body": record(body),
        "fixed": whole - carried,
        "carried": carried,
        "order": range(equation.params["length"])[:: -1 if equation.params["reverse"] else 1],
        "stacks": [(v.aval.shape, v.aval.dtype) for v in equation.outvars[carried:]],
    }


def _params(equation: JaxprEqn) -> tuple[dict[str, Any], float]:
    """What the step's rule needs, and a forecast of the cost of the programs inside it."""
    name, given = equation.primitive.name, equation.params
    if name == "scan":
        params = _scan_params(equation)
        return params, len(params["order"]) * params["body"].forecast
    if name == "while":
        test, body = record(given["cond_jaxpr"]), record(given["body_jaxpr"])
        if given["cond_jaxpr"].out_avals[0].shape:
            raise Unsupported("a batched loop")
        counts = given["cond_nconsts"], given["body_nconsts"]
        return {"test": test, "body": body, "counts": counts}, _USUAL_LOOPS * body.forecast
    if name == "cond":
        branches = [record(branch) for branch in given["branches"]]
        return {"branches": branches}, max(branch.forecast for branch in branches)
    if name in ELEMENTWISE:
        return {}, 0.0
    if name not in RULES:
        raise Unsupported(name)
    return {key: given[key] for key in _keywords(name)}, 0.0


def _inner(equation: Any) -> tuple[Any, list[Any]] | None:
    """The program that an equation merely calls, and its operands."""
    name, params, operands = equation.primitive.name, equation.params, equation.invars
    if name in _CALLS:
        return params[_CALLS[name]], operands
    if name == "call_hi_primitive":  # such as searchsorted, which JAX spells out only on demand
        kinds = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in operands]
        alone: Any = jax.jit(functools.partial(equation.primitive.bind, **params)).trace(*kinds)
        return alone.lojax.jaxpr, operands
    if name == "cond" and None in (params.get("branches_platforms") or ()):
        return params["branches"][params["branches_platforms"].index(None)], operands[1:]
    return None


class _Recorder:
    def __init__(self, count: int) -> None:
        self.slots: list[Any] = [None] * count
        self.equations: list[tuple[Any, tuple[int, ...], tuple[int, ...]]] = []

    def _slot(self, value: object = None, aval: Any = None) -> int:
        if is_tracer(value) or (aval is not None and not isinstance(aval.dtype, np.dtype)):
            raise Unsupported("a traced constant or a random key")
        self.slots.append(None if value is None else np.asarray(value, aval.dtype))
        return len(self.slots) - 1

    def inline(self, closed: ClosedJaxpr, arguments: Sequence[int]) -> list[int]:
        jaxpr = getattr(closed, "jaxpr", closed)
        places = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            places[variable] = self._slot(value, variable.aval)

        def place(atom: Any) -> int:
            return (
                self._slot(atom.val, atom.aval) if isinstance(atom, core.Literal) else places[atom]
            )

        for equation in jaxpr.eqns:
            if equation.effects:
                raise Unsupported("an effect")
            if inner := _inner(equation):
                results = self.inline(inner[0], list(map(place, inner[1])))
            elif equation.primitive.name in IDENTITIES or "xla_metadata" in equation.primitive.name:
                results = list(map(place, equation.invars))
            else:
                results = [self._slot(aval=variable.aval) for variable in equation.outvars]
                self.equations.append((equation, tuple(map(place, equation.invars)), (*results,)))
            places.update(zip(equation.outvars, results, strict=True))
        return list(map(place, jaxpr.outvars))


def record(closed: ClosedJaxpr) -> Tape:
    """The tape of a closed jaxpr, with its calls inlined and its unused steps left out."""
    count = len(closed.in_avals)
    recorder = _Recorder(count)
    tape = Tape(recorder.slots, outputs=tuple(recorder.inline(closed, range(count))))
    needed = set(tape.outputs)
    for equation, inputs, outputs in reversed(recorder.equations):
        if needed.isdisjoint(outputs):
            continue
        needed.update(inputs)
        params, inside = _params(equation)
        variables = (*equation.invars[:1], *equation.outvars)
        sizes = [math.prod(variable.aval.shape) for variable in variables]
        name = equation.primitive.name
        size = sizes[-1] if "slice" in name or name == "gather" else max(sizes)
        cost = 1 + size / _ELEMENTS_A_UNIT
        dtypes = tuple(variable.aval.dtype for variable in equation.outvars)
        several = equation.primitive.multiple_results
        tape.steps.append(_Step(name, inputs, outputs, params, several, dtypes))
        tape.cost += cost
        tape.forecast += cost + inside
    tape.steps.reverse()
    tape.slots = [value if k in needed else None for k, value in enumerate(tape.slots)]
    return tape


def _scan(operands: list[Any], allowance: Allowance, **p: Any) -> list[Any]:
    fixed, carried = p["fixed"], p["carried"]
    carry, rows = operands[fixed : fixed + carried], operands[fixed + carried :]
    stacks = [np.empty(*outline) for outline in p["stacks"]]
    for k in p["order"]:
        results = _run(p["body"], [*operands[:fixed], *carry, *(x[k] for x in rows)], allowance)
        carry = results[:carried]
        for stack, row in zip(stacks, results[carried:], strict=True):
            stack[k] = row
    return carry + stacks


def _while(operands: list[Any], allowance: Allowance, **p: Any) -> list[Any]:
    first, second = np.cumsum(p["counts"])
    carry = operands[second:]
    while _run(p["test"], operands[:first] + carry, allowance)[0]:
        carry = _run(p["body"], operands[first:second] + carry, allowance)
    return carry


def _cond(operands: list[Any], allowance: Allowance, **p: Any) -> list[Any]:
    branch = min(max(int(operands[0]), 0), len(p["branches"]) - 1)
    return _run(p["branches"][branch], operands[1:], allowance)


_CONTROL = {"scan": _scan, "while": _while, "cond": _cond}
_PLAIN = ELEMENTWISE | RULES


def _run(tape: Tape, arguments: Sequence[Any], allowance: Allowance) -> list[Any]:
    allowance.left -= tape.cost
    if allowance.left < 0:
        raise TooLong
    slots = [*arguments, *tape.slots[len(arguments) :]]
    for name, inputs, outputs, params, several, dtypes in tape.steps:
        operands = [slots[k] for k in inputs]
        if name in _CONTROL:
            results = _CONTROL[name](operands, allowance, **params)
        else:
            results = _PLAIN[name](*operands, **params)
        for slot, value, dtype in zip(outputs, results if several else (results,), dtypes):  # noqa: B905
            slots[slot] = np.asarray(value, dtype)
    return [slots[k] for k in tape.outputs]


def run(tape: Tape, arguments: Sequence[Any], allowance: Allowance) -> list[Any]:
    """The results, which may be views of the arguments. Raises TooLong if the allowance ends."""
    with np.errstate(all="ignore"):
        return _run(tape, arguments, allowance)


def apply(name: str, operands: Sequence[Any], params: dict[str, Any]) -> Any:
    """One primitive's rule."""
    keywords = () if name in ELEMENTWISE else _keywords(name)
    return _PLAIN[name](*operands, **{key: params[key] for key in keywords})

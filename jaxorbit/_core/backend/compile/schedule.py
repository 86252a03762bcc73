"""Turn a graph of NumPy calls into tapes.

A call is left out if its result is known already or is never read. One that gives the same result
on every turn of a loop is made before the loop.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._core.backend.compile.interpreter import Picker, Shape, Step, Tape

_SECONDS_A_CALL = 1e-6
_SECONDS_AN_ELEMENT = 1e-9
_LARGEST_CONSTANT = 4096  # elements of a result that is worked out beforehand and stored


class Value:
    """An array in the graph. It belongs to a scope, or else it is a constant."""

    __slots__ = ("constant", "scope", "shape")

    def __init__(self, shape: Shape, scope: "Scope | None", constant: Any = None) -> None:
        self.shape = shape
        self.scope = scope
        self.constant = constant


class Cost(NamedTuple):
    size: int  # operations
    seconds: float

    @classmethod
    def of_call(cls, elements: int) -> "Cost":
        return cls(1, _SECONDS_A_CALL + _SECONDS_AN_ELEMENT * elements)


class _Call(NamedTuple):
    function: Callable[..., Any]
    operands: Sequence[Value]
    results: list[Value]
    cost: Cost
    name: Hashable  # None for a call that returns a list, and stays where it is


class Scope:
    """The calls of a program, of a loop's body or test, or of a branch."""

    def __init__(self, parent: "Scope | None" = None, *, repeats: bool = False) -> None:
        self.parent = parent
        self.repeats = repeats
        self.depth: int = 0 if parent is None else parent.depth + 1
        self.calls: list[_Call] = []
        self._made: dict[Hashable, list[Value]] = {}
        self._constants: dict[Hashable, Value] = {} if parent is None else parent._constants

    def _outwards(self) -> Iterator["Scope"]:
        scope: Scope | None = self
        while scope is not None:
            yield scope
            scope = scope.parent

    def _home(self, operands: Sequence[Value]) -> "Scope":
        """The scope around the outermost loop that none of the operands comes from."""
        depth = max([x.scope.depth for x in operands if x.scope is not None], default=0)
        home = scope = self
        while scope.depth > depth and scope.parent is not None:
            home = scope.parent if scope.repeats else home
            scope = scope.parent
        return home

    def add(
        self,
        function: Callable[..., Any],
        operands: Sequence[Value],
        shapes: Iterable[Shape],
        cost: Cost,
        name: Hashable = None,
    ) -> list[Value]:
        """A call that is made just here."""
        results = [Value(shape, self) for shape in shapes]
        self.calls.append(_Call(function, operands, results, cost, name))
        return results

    def apply(
        self,
        name: Hashable,
        function: Callable[..., Any],
        operands: Sequence[Value],
        shape: Shape,
        cost: Cost,
    ) -> Value:
        """A cheap call with one result. Functions of the same ``name`` must do the same."""
        if math.prod(shape) <= _LARGEST_CONSTANT and not any(x.scope for x in operands):
            return self.known(np.asarray(function(*(x.constant for x in operands))))
        key = name, *operands
        home = self._home(operands)
        for scope in self._outwards():
            if key in scope._made:
                return scope._made[key][0]
        home._made[key] = home.add(function, operands, [shape], cost, name)
        return home._made[key][0]

    def known(self, array: np.ndarray) -> Value:
        """Equal constants are one value, so that the calls on them are seen to be the same."""
        if array.size > _LARGEST_CONSTANT:
            return Value(array.shape, None, array)
        key = array.dtype, array.shape, array.tobytes()
        return self._constants.setdefault(key, Value(array.shape, None, array))

    def copy(self, tape: Tape, arguments: Sequence[Value]) -> Sequence[Value]:
        """Add the calls of a tape, which takes far less time than tracing them did."""
        slots: list[Any] = [
            *arguments,
            *(x if x is None else self.known(x) for x in tape.constants),
        ]
        for (function, pick, target), (name, shapes, cost) in zip(
            tape.steps, tape.notes, strict=True
        ):
            if isinstance(target, int):
                slots[target] = self.apply(name, function, pick(slots), shapes[0], cost)
            else:
                slots[target] = self.add(function, pick(slots), shapes, cost)
        return tape.results(slots)

    def tape(self, parameters: list[Value], results: list[Value]) -> tuple[Tape, list[Value]]:
        """The tape, and the values of outer scopes that it takes after the ``parameters``."""
        calls, last_reader = [], dict.fromkeys(results, None)
        for call in reversed(self.calls):
            if any(result in last_reader for result in call.results):
                calls.append(call)
                for operand in call.operands:
                    last_reader.setdefault(operand, call)
        calls.reverse()
        outer = [x for x in last_reader if x.scope is not None and x.scope is not self]
        constants = [x for x in last_reader if x.scope is None]
        slots = _Slots([*parameters, *outer, *constants])
        steps: list[Step] = []
        for call in calls:
            operands = slots.picker(call.operands)
            # A slot is used again once its value is dead, so that the arrays stay in the cache.
            slots.release(x for x in dict.fromkeys(call.operands) if last_reader[x] is call)
            target = slots.one(*call.results) if call.name else slots.several(call.results)
            steps.append((call.function, operands, target))
        spare = [None] * (slots.count - len(parameters) - len(outer) - len(constants))
        size = sum(call.cost.size for call in calls)
        seconds = sum(call.cost.seconds for call in calls)
        filled = [x.constant for x in constants] + spare
        notes = [(call.name, [x.shape for x in call.results], call.cost) for call in calls]
        return Tape(filled, steps, slots.picker(results), notes, size, seconds), outer


class _Slots:
    def __init__(self, given: list[Value]) -> None:
        self._places = {value: k for k, value in enumerate(given)}
        self._free: list[int] = []
        self.count = len(given)

    def picker(self, values: Sequence[Value]) -> Picker:
        places = [self._places[value] for value in values]
        if len(places) > 1:
            return operator.itemgetter(*places)
        return operator.itemgetter(slice(places[0], places[0] + 1) if places else slice(0))

    def release(self, values: Iterable[Value]) -> None:
        self._free.extend(self._places[value] for value in values)

    def one(self, value: Value) -> int:
        if not self._free:
            return self.several([value]).start
        self._places[value] = self._free.pop()
        return self._places[value]

    def several(self, values: list[Value]) -> slice:
        first, self.count = self.count, self.count + len(values)
        self._places.update(zip(values, range(first, self.count), strict=True))
        return slice(first, self.count)

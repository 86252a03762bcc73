"""Sequential quadratic programming in a trust region, as an optax transformation.

Each update judges the point that it is given and proposes the next. A point is judged by its cost
plus a penalty on its violation. One that fails because the constraints curve is first brought back
to them (a second-order correction). A point that passes the tests of a minimum is pushed aside
both ways, and counts only if the method comes back no lower, which a saddle does not survive.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxorbit._core import validate
from jaxorbit._core.math import safe
from jaxorbit._core.typing import Listed, Numbers, Numeric, PyTree
from jaxorbit.optimize._nlp.step import Active, Model, Step, excess, step
from jaxorbit.status import Status

DEFAULT_TOLERANCE = 1e-6
FEASIBLE = 1e-7  # the distance from the constraints, in scaled variables, that counts as none
_AIM = 1e-11  # the same, as long as the method still makes progress
_FAR = 1e-4  # a stall this far from the constraints means that they cannot be met from here
_LEAST_APPROACH = 1e-9  # the share of such a violation that a step must remove to count
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.3, 100.0, 1e-12
_ACCEPTABLE, _POOR, _GOOD = 0.01, 0.25, 0.7  # true over predicted reduction
_LEAST_INFORMATIVE_RATIO = -10.0  # below it a point tells nothing of the curvature here
_SHRINK, _GROW = 0.3, 2.5  # of a step, for the next radius
_MOST_CORRECTIONS = 4
_MOST_IDLE = 5  # steps in a row that gain less than the rounding
_ROUNDING = 2e-15
PUSHES = 6  # at most
_PUSH = 1e-3  # in scaled variables
_LENIENCE = 100  # on the tolerance, once noise in the function has stopped all progress
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))  # spreads the push's components with no symmetry


class Point(NamedTuple):
    x: Array
    values: Array  # the cost, the equalities, then the inequalities
    jacobian: Array
    scale: Array

    @property
    def gradient(self) -> Array:
        return self.jacobian[0] * self.scale

    @property
    def weights(self) -> Array:
        """Each turns a constraint into a distance in scaled variables."""
        lengths = jnp.linalg.norm(self.jacobian[1:] * self.scale, axis=1)
        lengths = jnp.maximum(lengths, 1e-12 * lengths.max(initial=0.0))
        return safe.divide(1.0, lengths, 1.0)

    def violation(self, values: Array, equalities: int) -> Array:
        """Of ``values``, by this point's weights."""
        return jnp.linalg.norm(self.weights * excess(values, equalities))


class Best(NamedTuple):
    """The lowest point that meets the constraints; or, until there is one, the nearest."""

    x: Array
    cost: Array
    violation: Array
    multipliers: Array
    active: Active
    scale: Array
    is_minimum: Array
    margin: Array  # by which a point must be lower to disprove that


class Proposal(NamedTuple):
    """What is expected of the point that has been asked for."""

    predicted_reduction: Array  # of the merit
    excess: Array  # of each constraint
    length: Array
    corrections: Array
    violation: Array  # before the latest correction
    is_start: Array  # the guess or a pushed point, which is taken as it is


class State(NamedTuple):
    """``done`` tells when to stop; then ``best.x`` is the answer, and ``status`` its worth."""

    base: Point
    best: Best
    proposal: Proposal
    hessian: Array
    has_curvature: Array
    multipliers: Array
    active: Active
    penalty: Array
    radius: Array
    newton: Array  # the length of the base's first step, if the radius did not cut it
    idle: Array
    pushes: Array  # that are left
    pushed_from: Array
    iterations: Array
    done: Array
    status: Array


def choose(condition: Array, yes: PyTree, no: PyTree) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def initial(x: Any, count: int, pushes: Any) -> State:
    """For ``count`` constraints. Leading axes of ``x`` run over a batch."""
    *batch, n = x.shape

    def full(value: object, *shape: int) -> Any:
        return np.full((*batch, *shape), value)

    ones, multipliers = full(1.0, n), full(0.0, count)
    active = Active(full(False, count), full(0, n))
    return State(
        base=Point(x, full(0.0, 1 + count), full(0.0, 1 + count, n), ones),
        best=Best(x, full(np.inf), full(np.inf), multipliers, active, ones, full(False), full(0.0)),
        proposal=Proposal(full(0.0), multipliers, full(0.0), full(0), full(np.inf), full(True)),
        hessian=full(0.0, n, n),
        has_curvature=full(False),
        multipliers=multipliers,
        active=active,
        penalty=full(0.0),
        radius=full(_FIRST_RADIUS),
        newton=full(np.inf),
        idle=full(0),
        pushes=full(pushes),
        pushed_from=full(np.inf, n),
        iterations=full(0),
        done=full(False),
        status=full(np.int32(Status.ITERATION_LIMIT)),
    )


def _noise(state: State) -> Array:
    """The rounding of the merit."""
    base = state.base
    spread = jnp.maximum(abs(base.x / base.scale).max(), 1.0)
    slope = abs(base.gradient).max() + state.penalty
    return _ROUNDING * (abs(base.values[0]) + spread * slope) + 1e-300


def _learned(state: State, trial: Point) -> State:
    """The Hessian after Powell's damped form of the BFGS update."""
    scale = state.base.scale
    s = (trial.x - state.base.x) / scale
    y = jnp.append(1.0, state.multipliers) @ (trial.jacobian - state.base.jacobian) * scale
    old = state.hessian * jnp.outer(scale, scale)
    met = jnp.linalg.norm(y) / jnp.linalg.norm(s)
    old = jnp.where(state.has_curvature, old, met * jnp.eye(len(s)))
    known, found = s @ old @ s, s @ y
    blend = jnp.where(found < 0.2 * known, 0.8 * known / (known - found), 1.0)
    y = blend * y + (1 - blend) * old @ s
    new = old + jnp.outer(y, y) / (s @ y) - jnp.outer(old @ s, old @ s) / known
    sound = jnp.isfinite(new).all() & (abs(s).max() > 1e-9)
    learned = state._replace(hessian=new / jnp.outer(scale, scale), has_curvature=jnp.array(True))
    return choose(sound, learned, state)


class _Verdict(NamedTuple):
    accepted: Array
    corrected: Array


def _judged(
    state: State, trial: Point, hessian: Array | None, equalities: int
) -> tuple[State, _Verdict]:
    base, proposal = state.base, state.proposal
    finite = jnp.isfinite(trial.values.sum() + trial.jacobian.sum())
    before, after = (base.violation(p.values[1:], equalities) for p in (base, trial))
    true_reduction = base.values[0] - trial.values[0] + state.penalty * (before - after)
    noise = _noise(state)
    ratio = jnp.where(
        finite, (true_reduction + noise) / (proposal.predicted_reduction + noise), -jnp.inf
    )

    overshoot = after - base.violation(proposal.excess, equalities)
    curved = (state.penalty * overshoot > 0.3 * (proposal.predicted_reduction - true_reduction)) & (
        overshoot > 0.1 * _AIM
    )
    may_correct = (proposal.corrections < _MOST_CORRECTIONS) & (
        overshoot < 0.5 * proposal.violation
    )
    corrected = finite & ~proposal.is_start & (ratio < _GOOD) & curved & may_correct
    accepted = finite & (proposal.is_start | (~corrected & (ratio > _ACCEPTABLE)))

    radius = jnp.where(
        ratio > _GOOD, jnp.maximum(state.radius, _GROW * proposal.length), state.radius
    )
    radius = jnp.where(ratio < _POOR, jnp.where(accepted, 0.5, _SHRINK) * proposal.length, radius)
    radius = jnp.where(corrected | proposal.is_start, state.radius, radius)
    if hessian is None:
        # A push is not learned from, or the next step would simply undo it.
        informs = (
            finite
            & ~corrected
            & ~proposal.is_start
            & (accepted | (ratio > _LEAST_INFORMATIVE_RATIO))
        )
        state = choose(informs, _learned(state, trial), state)
    else:
        usable = accepted & jnp.isfinite(hessian).all()
        state = state._replace(hessian=jnp.where(usable, hessian, state.hessian))
    return state._replace(
        base=choose(accepted, trial, base),
        proposal=proposal._replace(violation=overshoot),
        radius=jnp.minimum(radius, _LARGEST_RADIUS),
        iterations=state.iterations + 1,
    ), _Verdict(accepted, corrected)


def _planned(state: State, at: Point, low: Array, high: Array, radius: Array, eq: int) -> Step:
    weights = at.weights
    model = Model(
        gradient=at.gradient,
        hessian=state.hessian * jnp.outer(at.scale, at.scale),
        values=weights * at.values[1:],
        rows=weights[:, None] * at.jacobian[1:] * at.scale,
        low=(low - at.x) / at.scale,
        high=(high - at.x) / at.scale,
    )
    active = state.active._replace(
        constraints=state.active.constraints | (np.arange(len(weights)) < eq)
    )
    return step(model, active, jnp.maximum(radius, 1e-30), eq)


def _expecting(state: State, found: Step, verdict: _Verdict, equalities: int) -> State:
    """Take up a new step's multipliers, and set the penalty so that the step is a gain."""
    base = state.base
    linear = base.values[1:] + base.jacobian[1:] @ (found.move * base.scale)
    violation = base.violation(base.values[1:], equalities)
    closer = violation - base.violation(linear, equalities)
    needed = jnp.where(closer > _AIM, 2 * found.rise / closer, 0.0)
    natural = jnp.maximum(1.1 * jnp.linalg.norm(found.multipliers), 0.1 * abs(base.gradient).max())
    kept = jnp.where(verdict.accepted, 0.5, 1.0) * state.penalty
    penalty = jnp.maximum(jnp.maximum(needed, natural), kept) + 1e-150
    length = abs(found.move).max()
    gain = jnp.maximum(penalty * closer - found.rise, 0.0)
    newton = jnp.where(length < 0.9 * state.radius, length, jnp.inf)
    is_stuck = (violation > _FAR) & (closer < _LEAST_APPROACH * violation)
    is_idle = is_stuck | (gain < 10 * _noise(state)) | (length < _SMALLEST_RADIUS)
    return state._replace(
        proposal=Proposal(
            gain,
            excess(linear, equalities),
            length,
            jnp.array(0),
            jnp.array(jnp.inf),
            jnp.array(False),
        ),
        multipliers=base.weights * found.multipliers,
        active=found.active,
        penalty=penalty,
        newton=jnp.where(verdict.accepted, newton, state.newton),
        idle=jnp.where(is_idle, state.idle + 1, 0),
    )


def _outcome(
    state: State, verdict: _Verdict, exact: bool, tolerance: Array, equalities: int
) -> tuple[Array, Array]:
    """Whether the search ends at the base, and whether that passes for a minimum."""
    base = state.base
    free = state.active.side == 0
    left = jnp.append(1.0, state.multipliers) @ base.jacobian * base.scale
    imbalance = safe.divide(abs(free * left).max(), abs(free * base.gradient).max())
    violation = base.violation(base.values[1:], equalities)
    # A guessed Hessian may be too large, so its short step is weaker evidence.
    near = state.newton <= (tolerance if exact else 1e-3 * tolerance)
    balanced = (imbalance <= tolerance) & (state.newton <= jnp.sqrt(tolerance))
    converged = (violation <= _AIM) & (near | balanced)
    roughly = (violation <= FEASIBLE) & (
        jnp.minimum(imbalance, state.newton) <= _LENIENCE * tolerance
    )
    noisy = roughly & ~verdict.accepted & (state.proposal.length < tolerance)
    stalled = (state.idle >= _MOST_IDLE) | (state.radius < _SMALLEST_RADIUS) | noisy
    return converged | stalled, converged | (stalled & roughly)


def _best(state: State, is_minimum: Array, equalities: int) -> Best:
    base, old = state.base, state.best
    margin = 1e-6 * abs(base.gradient).max() + 10 * (
        state.proposal.predicted_reduction + _noise(state)
    )
    violation = base.violation(base.values[1:], equalities)
    new = Best(
        base.x,
        base.values[0],
        violation,
        state.multipliers,
        state.active,
        base.scale,
        is_minimum,
        margin,
    )
    lower = new.cost < old.cost - jnp.where(old.is_minimum, old.margin, 0.0)
    better = jnp.where(
        old.violation <= FEASIBLE, lower & (violation <= FEASIBLE), violation < old.violation
    )
    # The best so far may owe its cost to what is left of its violation.
    return choose(better | (is_minimum & ~old.is_minimum), new, old)


def _advance(
    state: State,
    trial: Point,
    hessian: Array | None,
    bounds: tuple[Array, Array],
    tolerance: Array,
    equalities: int,
) -> tuple[Array, State]:
    """Judge ``trial``, and return the point to evaluate next with the new state."""
    before = state
    state, verdict = _judged(state, trial, hessian, equalities)
    proposal = state.proposal
    off_course = trial._replace(values=trial.values - jnp.append(0.0, proposal.excess))
    at = choose(verdict.corrected, off_course, state.base)
    found = _planned(
        state, at, *bounds, jnp.where(verdict.corrected, proposal.length, state.radius), equalities
    )
    x = at.x + at.scale * jnp.where(verdict.corrected, found.normal, found.move)
    on_bound = jnp.where(found.active.side < 0, *bounds)
    x = jnp.where(~verdict.corrected & (found.active.side != 0), on_bound, x)
    correcting = state._replace(proposal=proposal._replace(corrections=proposal.corrections + 1))
    state = choose(verdict.corrected, correcting, _expecting(state, found, verdict, equalities))

    ends, is_minimum = _outcome(state, verdict, hessian is not None, tolerance, equalities)
    ends &= ~verdict.corrected
    best = _best(state, ends & is_minimum, equalities)
    stuck = before.proposal.is_start & ~verdict.accepted
    invalid = stuck & jnp.isinf(before.best.violation)
    best = choose(invalid, before.best, best)
    # Pushes come in opposite pairs. Another pair is due only if the last led somewhere else.
    is_second = state.pushes % 2 == 1
    is_new = (abs(state.base.x - state.pushed_from) > 10 * _PUSH * state.base.scale).any()
    pushing = ends & (state.pushes > 0) & (is_new | is_second) & ~stuck
    aside = jnp.where(is_second, -1, 1) * np.cos(1 + _GOLDEN_ANGLE * np.arange(len(x)))
    pushed = state._replace(
        proposal=state.proposal._replace(is_start=jnp.array(True)),
        pushed_from=state.base.x,
        pushes=state.pushes - 1,
        radius=jnp.array(10 * _PUSH),
        idle=jnp.array(0),
    )
    x = jnp.where(pushing, state.base.x + _PUSH * state.base.scale * aside, x)
    done = (ends & ~pushing) | stuck
    status = jnp.select(
        [invalid, best.is_minimum, ~done, best.violation > _FAR],
        [Status.INVALID_INPUT, Status.OK, Status.ITERATION_LIMIT, Status.NO_SOLUTION],
        Status.NO_CONVERGENCE,
    )
    state = choose(pushing, pushed, state)
    state = state._replace(best=best, done=done, status=status.astype(jnp.int32))
    state = choose(before.done, before, state)
    return jnp.where(state.done, state.best.x, jnp.clip(x, *bounds)), state


def sqp(
    equalities: int = 0, inequalities: int = 0, *, tolerance: Numbers = DEFAULT_TOLERANCE
) -> optax.GradientTransformationExtraArgs:
    """Trust-region sequential quadratic programming, as an optax optimiser.

    This is the transformation that ``optimize.minimize`` and the other optimisers run. Its
    ``update`` takes the cost's gradient, the
    state and the parameters, and these keywords, with the parameters flattened to n numbers:

    - ``value``: the cost.
    - ``constraints`` ``(m,)`` and their ``jacobian`` ``(m, n)``: first the values that must be
      zero, then those that must not be positive.
    - ``hessian`` ``(n, n)``: of ``value + state.multipliers @ constraints``. Without it, the
      curvature is learned by the BFGS update.
    - ``low``, ``high`` and ``scale``: bounds, and a sizeable change of each parameter.

    Stop when ``state.done``. The parameters are then the best found, and ``state.status`` is
    as for ``optimize.Minimum``.

    Args:
        equalities: how many constraints must be zero.
        inequalities: how many must not be positive.
        tolerance: as for ``optimize.minimize``.
    """
    count = validate.count(equalities, "equalities", 0) + validate.count(
        inequalities, "inequalities", 0
    )

    def init(params: PyTree) -> State:
        return jax.tree.map(jnp.asarray, initial(ravel_pytree(params)[0], count, PUSHES))

    def update(
        gradient: PyTree,
        state: Any,
        params: PyTree = None,
        *,
        value: Numeric,
        constraints: Numeric | Listed = (),
        jacobian: Numeric | Listed = (),
        hessian: Array | None = None,
        low: Numeric = -np.inf,
        high: Numeric = np.inf,
        scale: Numeric = 1.0,
        **_: Any,
    ) -> tuple[Any, State]:
        x, unravel = ravel_pytree(params)
        rows = jnp.reshape(jnp.asarray(jacobian), (count, len(x)))
        values = jnp.append(value, jnp.asarray(constraints, float))
        trial = Point(x, values, jnp.vstack([ravel_pytree(gradient)[0], rows]), 0 * x + scale)
        bounds = jnp.broadcast_to(low, x.shape), jnp.broadcast_to(high, x.shape)
        x_next, state = _advance(state, trial, hessian, bounds, jnp.asarray(tolerance), equalities)
        return unravel(x_next - x), state

    return optax.GradientTransformationExtraArgs(init, update)

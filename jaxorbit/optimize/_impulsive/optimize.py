"""The cheapest impulses that meet some targets, with no guess."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxorbit import kepler
from jaxorbit._core import validate
from jaxorbit._core.arguments import public
from jaxorbit._core.backend.tracing import has_tracer, namespace
from jaxorbit._core.model import Model, batch_shapes, per_orbit
from jaxorbit._core.progress import progress_bar
from jaxorbit._core.typing import Arrays, Instant, Kg, Numbers, Seconds, StateVector
from jaxorbit.forces import Impulse
from jaxorbit.optimize._burns.free import Free
from jaxorbit.optimize._burns.optimize import check_options, optimise
from jaxorbit.optimize._impulsive.chain import Chain
from jaxorbit.optimize._impulsive.primer import is_keplerian, primer
from jaxorbit.optimize._impulsive.search import (
    FINEST_ROUNDING,
    LAST_ITERATIONS,
    Found,
    Search,
    shape_of,
)
from jaxorbit.optimize._nlp.solve import (
    DEFAULT_ITERATIONS,
    Settings,
    record_of,
    settings_for,
    solve,
    without_derivatives,
)
from jaxorbit.optimize._nlp.sqp import DEFAULT_TOLERANCE, FEASIBLE
from jaxorbit.optimize._plan import (
    BYTES_A_SAMPLE,
    ImpulsivePlan,
    Plan,
    flown_plan,
    for_each_member,
    has_nan,
    require_known,
    stacked,
    without_nan,
)
from jaxorbit.optimize._targets import Flight, State, Target, as_targets, frozen
from jaxorbit.propagation import Dynamics, propagate
from jaxorbit.status import Status
from jaxorbit.time import seconds_from

_BYTES_A_START = 1e5
_STARTS_AN_IMPULSE = 48
_POLISHED = 4  # two-body solutions that are optimised again under the whole force model
_CLEARANCE = 1.002  # of the floor's radius, that two-body arcs keep for the perturbations' sake


class _Request(Model):
    dynamics: Dynamics
    state: Any = per_orbit(1)
    targets: tuple[Target, ...]
    mass: Any
    isp: Any
    start: Any
    end: Any


class _Planner:
    """Plans one spacecraft's transfer."""

    def __init__(
        self, request: _Request, count: int, samples: int, settings: Settings, options: Any
    ) -> None:
        if has_nan(request._with(dynamics=request.dynamics.forces)):
            request = without_nan(request)._with(state=np.full(6, np.nan))
        self.request = request
        self.known = without_derivatives(request)
        self.count = count
        self.samples = samples
        self.settings = settings
        self.options = options

    def _floor(self) -> Any:
        dynamics = self.known.dynamics
        floor = dynamics._floor(dynamics._terms(), self.options.get("min_altitude"))
        if floor is None or not np.isfinite(floor):
            return None
        return np.asarray(_CLEARANCE * (dynamics._world.radius + floor))

    def _unperturbed(self, target: Target) -> Target:
        """A state less the drift that the perturbations give to both spacecraft alike."""
        known = self.known
        dynamics, mass, start, end = known.dynamics, known.mass, known.start, known.end
        if (
            is_keplerian(dynamics)
            or end is None
            or not isinstance(target, State)
            or len(target.state) < 6
        ):
            return target
        back = propagate(dynamics, target.state, [start], start=end, mass=mass, **self.options)
        if not back.ok:
            return target
        return State(np.asarray(kepler.propagate(back.states[0], end - start, dynamics.mu)))

    def _chain(self, request: _Request, targets: Sequence[Target]) -> Chain:
        chain = Chain(
            state=request.state,
            mu=validate.real(request.dynamics.mu),
            radius=validate.real(request.dynamics._world.radius),
            start=request.start,
            span=None if request.end is None else validate.real(request.end - request.start),
            floor=self._floor(),
            targets=tuple(targets),
            rounding=np.zeros(()),
            count=self.count,
            samples=self.samples,
        )
        example = functools.cache(
            lambda: jax.eval_shape(
                lambda x: chain.flight(x, *chain.arcs(x)), np.zeros(4 * self.count + 1)
            )
        )
        return chain._with(targets=frozen(chain.targets, example))

    def _schedule(self, chain: Chain, x: Numbers) -> tuple[Any, Any, Any]:
        """The impulses, their times, and the end."""
        xp = namespace(x, self.request)
        coasts, dvs = chain.parts(x)
        times = self.request.start + xp.cumsum(coasts[..., :-1], axis=-1)
        if (end := self.request.end) is None:
            return dvs, times, times[..., -1]
        left = xp.cumsum(coasts[..., :0:-1], axis=-1)[..., ::-1]
        return dvs, xp.where(left > 0, xp.minimum(times, end), end), end

    def _impulses(self, dvs: Arrays, times: Arrays) -> list[Impulse]:
        isp = self.request.isp
        return [
            Impulse(dvs[..., k, :], times[..., k], frame="RTN", isp=isp) for k in range(self.count)
        ]

    def _propagated_plan(
        self, burns: Sequence[Impulse], end: Numbers, status: Numbers, history: Any
    ) -> Plan:
        own = self.request
        flight = {"mass": own.mass, "start": own.start, "samples": self.samples} | self.options
        plan = flown_plan(own.dynamics, own.state, burns, own.targets, end, status, **flight)
        xp = namespace(burns)
        total = sum(
            xp.linalg.norm(burn.dv) for burn in burns if np.any(without_derivatives(burn.dv))
        )
        total = total + xp.zeros(())
        return plan._replace(cost=total, delta_v=total, **record_of(history, self.settings))

    def _two_body(self, search: Search, found: Found) -> tuple[Plan, Any, int]:
        best = found.rows(0)
        x: Any = best.x
        shape = shape_of(search.chain)
        if has_tracer(self.request):
            rounding = search.rounded(x, FINEST_ROUNDING).rounding
            chain = self._chain(self.request, self.request.targets)._with(rounding=rounding)
            settings = Settings(LAST_ITERATIONS, self.settings.tolerance, pushes=0)
            x = solve(chain, shape, x, search.bounds(x, hold_idle=True), settings).x
        dvs, times, end = self._schedule(search.chain, x)
        return (
            self._propagated_plan(self._impulses(dvs, times), end, best.status, search.history),
            best.multipliers,
            shape.equalities,
        )

    def _perturbed(self, search: Search, found: Found) -> tuple[Plan, Any, int]:
        x = np.resize(found.x, (_POLISHED, found.x.shape[1]))
        dvs, times, _ = without_derivatives(self._schedule(search.chain, x))
        own, end = self.request, self.request.end
        frees = []
        for k, burn in enumerate(self._impulses(dvs, times)):
            room = np.where(dvs[:, k].any(axis=1), np.inf, 0.0)
            frees.append(Free(burn, "dv", "time", bounds={"dv": (-room, room)}))
        last = times[:, -1] if end is None else end
        flight = {"mass": own.mass, "start": own.start, "end": last, "free_end": end is None}
        plans, multipliers = optimise(
            own.dynamics,
            own.state,
            tuple(frees),
            own.targets,
            self.settings,
            samples=self.samples,
            options=self.options,
            **flight,
        )
        status, delta_v, history = without_derivatives((plans.status, plans.delta_v, plans.history))
        nearest = np.nan_to_num(history.violation, nan=np.inf).min(axis=1)
        best = np.lexsort((delta_v, np.maximum(nearest, FEASIBLE), status != Status.OK))[0]
        plan = jax.tree.map(lambda leaf: leaf[best], plans)
        burns = sorted(plan.burns, key=lambda burn: float(without_derivatives(burn.time)))
        equalities = shape_of(search.chain).equalities - (end is not None)
        return plan._replace(burns=tuple(burns)), without_derivatives(multipliers)[best], equalities

    def _invalid(self) -> tuple[Plan, Any, int]:
        times = np.full(self.count, self.known.start)
        burns = self._impulses(np.full((self.count, 3), np.nan), times)
        return self._propagated_plan(burns, self.known.start + 1, Status.INVALID_INPUT, []), None, 0

    def plan(self, starts: int, keep_idle: bool) -> ImpulsivePlan:
        known = self.known
        if has_nan(known.state):
            plan, multipliers, equalities = self._invalid()
        else:
            chain = self._chain(known, list(map(self._unperturbed, known.targets)))
            search = Search(chain, self.settings, starts)
            finish = self._two_body if is_keplerian(known.dynamics) else self._perturbed
            plan, multipliers, equalities = finish(search, search.run())
        plain = without_derivatives(plan)
        targets = frozen(known.targets, lambda: Flight(plain.trajectory, plain.burns, None, None))
        flight = {"mass": known.mass, "start": known.start} | self.options
        found = primer(
            known.dynamics, known.state, plain, targets, multipliers, equalities, **flight
        )
        _warn_if_underground(known.dynamics, plain)
        used = [keep_idle or np.any(burn.dv) for burn in plain.burns]
        plan = plan._replace(
            burns=tuple(b for b, kept in zip(plan.burns, used, strict=True) if kept)
        )
        return ImpulsivePlan.tree_unflatten(None, (*plan, found))


def _warn_if_underground(dynamics: Dynamics, plan: Plan) -> None:
    radii = np.linalg.norm(plan.trajectory.states[:, :3], axis=1)
    if is_keplerian(dynamics) and radii.min() < dynamics._world.radius < radii[[0, -1]].min():
        validate.warn(
            "The cheapest transfer passes under the surface, which a PointMass does not have; "
            "pass min_altitude= to keep it above."
        )


@public
def impulsive(
    dynamics: Dynamics,
    state: StateVector,
    targets: Sequence[Target] | Target,
    *,
    count: int,
    end: Instant | None = None,
    start: Instant = 0.0,
    mass: Kg | None = None,
    isp: Seconds | None = None,
    starts: int | None = None,
    samples: int = 500,
    max_iterations: int = DEFAULT_ITERATIONS,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: Seconds | None = None,
    progress: bool = False,
    **options: Any,
) -> ImpulsivePlan:
    """The least delta-v that meets the targets with at most ``count`` impulses. It needs no guess.

    Thousands of guesses are drawn from Lambert arcs, nodes, apses and counts of revolutions. The
    best are optimised as a batch on two-body arcs, and the best of those under ``dynamics``. No
    search proves that its result is the best of all; ``plan.primer.peak`` over 1 shows that a
    further impulse would be better.

    Arrays among the arguments make a batch, whose members are searched in turn and all have
    ``count`` impulses, some perhaps zero. It works under ``jax.grad``, but not ``jit`` or ``vmap``.

    Args:
        dynamics: the forces other than the impulses.
        state: ``(..., 6)`` at ``start``, inertial, km and km/s.
        targets: conditions from this module.
        count: the most impulses that the plan may have.
        end: when the targets apply, in seconds from the epoch. Without it they apply after the last
            impulse, and no coast lasts over three periods of the larger orbit.
        start: the time of ``state``, in seconds from the epoch or as a date.
        mass: at the start, kg. The propellant, drag and solar pressure need it.
        isp: the specific impulse, to count the propellant, s.
        starts: how many guesses are optimised; by default 48 for each impulse.
        samples: evenly spaced times in the plan's trajectory.
        max_iterations: as for ``minimize``.
        tolerance: as for ``minimize``.
        time_limit: as for ``minimize``, s.
        progress: whether to show a progress bar on stderr.
        **options: for ``jo.propagate``. The arcs stay above ``min_altitude``.

    Returns:
        A ``Plan`` of RTN impulses in order of time, which also has a ``primer``.

    References:
        Lawden, *Optimal Trajectories for Space Navigation* (1963), for the primer vector.
    """
    check_options(options)
    count = validate.count(count, "count", 1, bytes_each=_STARTS_AN_IMPULSE * _BYTES_A_START)
    starts = (
        _STARTS_AN_IMPULSE * count
        if starts is None
        else validate.count(starts, "starts", 1, bytes_each=_BYTES_A_START)
    )
    start = validate.real(seconds_from(dynamics.epoch, start, "start"))
    if end is not None:
        end = validate.real(seconds_from(dynamics.epoch, end, "end"))
        validate.positive(end - start, "end - start")
    validate.positive(dynamics.mu, "The central body's mu")
    mass = dynamics.with_forces(Impulse(np.zeros(3), isp=isp))._mass(mass)
    isp = None if isp is None else validate.real(isp)
    goals = as_targets(targets)
    validate.require(len(goals) > 0, "Give at least one target")
    request = _Request(dynamics, validate.vectors(state, 6, "state"), goals, mass, isp, start, end)
    require_known(request, "optimize.impulsive")
    batch = validate.common_shape(batch_shapes(request))
    samples = validate.count(samples, "samples", 2, bytes_each=BYTES_A_SAMPLE)
    with progress_bar("Searching", progress) as bar:
        settings = settings_for(max_iterations, tolerance, time_limit, bar)

        def plan(member: _Request) -> ImpulsivePlan:
            return _Planner(member, count, samples, settings, options).plan(starts, bool(batch))

        return stacked(for_each_member(plan, request, batch), batch)

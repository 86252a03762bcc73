"""The burns of a fit. Those among the observations are estimated, and later ones are plans."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit import forces, io
from jaxorbit._core.validate import warn
from jaxorbit.cli._fit.options import BURN, Options
from jaxorbit.cli._options import fields, ignored
from jaxorbit.propagation import Dynamics
from jaxorbit.time import Epoch

_SIZE_SIGMA = 1e-3  # km/s by default, or the burn's own size if that is more
_TIME_SIGMA = 600.0  # s by default
REACH = 3.0  # standard deviations within which a burn's time is looked for


class Sigmas(NamedTuple):
    """How well the burns are known beforehand."""

    size: float | None  # km/s
    time: float


class Burn(NamedTuple):
    """A maneuver as a force of the dynamics."""

    maneuver: io.Maneuver | None  # None for one that only fills a place
    label: str  # the force's name, such as "Impulse[1]"
    place: int  # among the forces
    is_estimated: bool

    @property
    def parameters(self) -> tuple[str, str]:
        """The names of its vector and of its time."""
        vector, time = ("dv", "time") if self.label.startswith("Impulse") else ("error", "start")
        return f"{self.label}.{vector}", f"{self.label}.{time}"


def _parsed(text: str) -> tuple[str, io.Maneuver]:
    owner, _, rest = text.rpartition("@")
    date, _, numbers = rest.partition(",")
    layout = "radial,transverse,normal[,duration]"
    try:
        *dv, duration = fields(numbers, "--burn", layout) if numbers else [0.0] * 4
        ignition = Epoch(date.strip())
    except ValueError:
        raise ValueError(f"--burn is {text!r}; it takes {BURN}.") from None
    if duration and not any(dv):
        raise ValueError(f"--burn is {text!r}; a burn that lasts needs a rough delta-v.")
    return owner.strip(), io.Maneuver(ignition, duration, 0.0, "RTN", np.array(dv) / 1e3)


def plans_of(options: Options, names: Sequence[str]) -> dict[str, list[io.Maneuver]]:
    """Each object's maneuvers in order of time, from --burn and --maneuvers."""
    plans: dict[str, list[io.Maneuver]] = {name: [] for name in names}
    by_key = {name.upper(): plan for name, plan in plans.items()}
    for owner, maneuver in map(_parsed, options.burn or ()):
        if owner.upper() in by_key:
            by_key[owner.upper()].append(maneuver)
        elif len(names) == 1 and not (owner and names[0]):
            plans[names[0]].append(maneuver)
        elif not (owner and options.targets):  # --object may have left its object out
            raise ValueError(
                f"--burn must name one of the objects, as in {names[0]}@"
                f"{maneuver.ignition.iso(digits=0)}; they are {', '.join(names)}."
            )
    for path in options.maneuvers or ():
        messages = io.Source(path).plans()
        for message in {id(message): message for message in messages}.values():
            own = by_key.get(message.name.upper(), by_key.get(message.designator.upper()))
            is_unnamed = names == [""] or message.name in ("", "UNKNOWN")
            if own is None and is_unnamed and len(messages) == len(names) == 1:
                own = plans[names[0]]
            if own is not None:
                own.extend(message.maneuvers)
            elif message.maneuvers and not options.targets:
                label = message.name or message.designator
                warn(f"The maneuvers of {label} are not used, since no file tracks that name.")
    if options.burn_sigma and not any(plans.values()):
        ignored(["burn_sigma"], "without --burn or --maneuvers")
    return {name: sorted(plan, key=lambda x: x.ignition) for name, plan in plans.items()}


def is_plain_impulse(maneuver: io.Maneuver) -> bool:
    return maneuver.frame == "RTN" and not (maneuver.duration or maneuver.mass_change)


def with_burns(
    dynamics: Dynamics,
    plan: Sequence[io.Maneuver],
    places: int,
    span: Epoch,
    date: Epoch,
    mass: float | None,
) -> tuple[Dynamics, list[Burn]]:
    """Idle impulses fill up the ``places``, so that a fleet is one batch.

    ``mass`` is that at ``date``.
    """
    idle = io.Maneuver(span[0] - 1.0, 0.0, 0.0, "RTN", np.zeros(3))
    listed = [*plan, *[idle] * (places - sum(map(is_plain_impulse, plan)))]
    added = [
        force._with(error=np.zeros(3)) if isinstance(force, forces.Thrust) else force
        for force in io.burns_of(listed, date, mass)
    ]
    kinds = [type(force).__name__ for force in added]
    burns = []
    for k, (maneuver, kind) in enumerate(zip(listed, kinds, strict=True)):
        label = kind if kinds.count(kind) == 1 else f"{kind}[{kinds[:k].count(kind)}]"
        is_seen = maneuver.ignition + maneuver.duration > span[0] and maneuver.ignition < span[1]
        own = maneuver if k < len(plan) else None
        if own and not (is_seen or own.dv.any()):
            warn(
                f"The burn at {own.ignition.iso(digits=0)} has no effect, since it has no delta-v "
                "and is not among the observations. Check its date."
            )
        burns.append(Burn(own, label, len(dynamics.forces) + k, bool(is_seen)))
    return dynamics.with_forces(*added), burns


def burn_sigmas(given: str | None) -> Sigmas:
    if given is None:
        return Sigmas(None, _TIME_SIGMA)
    size, time = fields(given, "--burn-sigma", "size,time")
    if min(size, time) < 0:
        raise ValueError(f"--burn-sigma is {given!r}; standard deviations cannot be negative.")
    return Sigmas(size / 1e3, time)


def priors_of(burns: Sequence[Burn], given: Sigmas) -> dict[str, Any]:
    """The standard deviations of the burns' parameters; zero for those that are held."""
    priors: dict[str, Any] = {}
    for burn in burns:
        sigmas = 0.0, 0.0
        if burn.is_estimated and burn.maneuver:
            planned = float(np.linalg.norm(burn.maneuver.dv))
            sigma = max(_SIZE_SIGMA, planned) if given.size is None else given.size
            sigmas = sigma / planned if burn.label.startswith("Thrust") else sigma, given.time
        priors |= zip(burn.parameters, sigmas, strict=True)
    return priors


def as_flown(dynamics: Dynamics, burn: Burn) -> io.Maneuver:
    """The maneuver with the values that the dynamics have for it."""
    assert burn.maneuver is not None and dynamics.epoch is not None
    force: Any = dynamics.forces[burn.place]
    if not burn.is_estimated:
        return burn.maneuver
    if isinstance(force, forces.Impulse):
        time, axes, dv = force.time, force.frame, np.asarray(force.dv)
    else:
        planned = np.asarray(force.steering.direction[0])
        time, axes = force.start, force.steering.frame
        dv = planned + np.linalg.norm(planned) * np.asarray(force.error)
    if axes == "VNB":  # which is no frame of an OPM
        axes, dv = "TNW", np.array([dv[0], -dv[2], dv[1]])
    frame = "GCRF" if axes == "inertial" else axes
    return burn.maneuver._replace(ignition=dynamics.epoch + float(time), frame=frame, dv=dv)


def burn_rows(
    dynamics: Dynamics, burns: Sequence[Burn], sigmas: dict[str, np.ndarray]
) -> Iterator[dict[str, Any]]:
    """The table of burns, from the standard deviations of the parameters."""
    for burn in (burn for burn in burns if burn.maneuver):
        flown = as_flown(dynamics, burn)
        vector, time = (sigmas[name] for name in burn.parameters)
        if burn.label.startswith("Thrust") and burn.maneuver:
            vector = vector * np.linalg.norm(burn.maneuver.dv)
        if flown.frame == "TNW":
            vector = vector[[0, 2, 1]]
        yield {
            "burn_utc": flown.ignition.iso(digits=1),
            "sigma_time_s": time.item() if burn.is_estimated else None,
            "axes": flown.frame,
            "dv_m_s": 1e3 * flown.dv,
            "sigma_dv_m_s": 1e3 * vector if burn.is_estimated else None,
            "source": "estimated" if burn.is_estimated else "as given",
        }

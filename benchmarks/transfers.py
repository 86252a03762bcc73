"""The optimiser on standard problems, on problems drawn by lot, and beside CasADi."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import DAY, EPOCH, best, once, show

import jaxorbit as jo
from jaxorbit import elements, forces, optimize

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from optimal_cases import (  # noqa: E402
    CASES,
    CASSINI2_BEST,
    cassini,
    cassini2,
    engine,
    flown_again,
    rendezvous,
    two_body,
)

KEPLER = jo.Dynamics(forces.PointMass())
SUN = jo.Dynamics(forces.PointMass(jo.constants.SUN_MU))
AU = 149597870.7
MARS = "earth_mars_min_propellant"


def standard_case(name):
    """The cost, the confirmed one, whether it is OK, and the miss when flown again."""
    case = CASES[name.removesuffix("+")]
    if name == "gtop_cassini1":
        tour = cassini()
        return tour.dv, case["confirmed"], tour.ok, ""
    dynamics, start, mass = two_body(case), case["state0"], case.get("mass0")
    if case["target"]["type"] == "state":
        plan = rendezvous(name)
        end, left = flown_again(dynamics, start, plan, mass)
        miss = f"{np.linalg.norm(end[:3] - case['target']['state'][:3]):.0e} km"
        if mass:
            return mass - left, mass - case["confirmed"], plan.ok, miss
        return plan.dv, case["confirmed"], plan.ok, miss
    goal = {"a": case["target"]["a"] or np.inf, "e": 0, "i": 0, "end": case.get("tof")}
    if name.endswith("+"):
        dynamics, goal["shadow"] = jo.Dynamics(forces.Zonal(), epoch=EPOCH), "conical"
    plan = optimize.low_thrust(dynamics, start, **engine(case), **goal)
    orbit = elements.from_state(flown_again(dynamics, start, plan, mass)[0], dynamics.mu)
    return abs(plan.cost), case["confirmed"], plan.ok, f"e {orbit.e:.0e}, i {orbit.i:.0e}"


def standard():
    """Each from nothing, in a process of its own. A + adds J2 and eclipses."""
    for name in (*CASES, "gto_geo_min_time+"):
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"JAXORBIT_CACHE": folder}
            subprocess.run([sys.executable, __file__, name], env=environment, check=True)


def second_cassini(seeds=range(4)):
    for seed in seeds:
        began = time.perf_counter()
        tour = cassini2(seed=seed)
        figures = f"{tour.dv / CASSINI2_BEST - 1:+.1e} off, {time.perf_counter() - began:.0f} s"
        show(f"seed {seed}", f"{jo.Status(int(tour.status)).name} {figures}")


def _orbit(random, a, e, tilt):
    angles = random.uniform(0, 2 * np.pi, 3)
    return elements.Classical(a, e, random.uniform(0, tilt), *angles)


def impulsive_problem(seed):
    """A rendezvous between any ellipses, one between near orbits, or a transfer to an orbit."""
    random = np.random.default_rng(seed)
    low, e = 7000 * 6 ** random.random(2), random.uniform(0, 0.6, 2) * (random.random(2) < 0.6)
    first, last = (_orbit(random, r / (1 - x), x, 0.6) for r, x in zip(low, e, strict=True))
    state = elements.to_state(first)
    if seed % 3 == 0:
        goal = optimize.Elements(a=last.a, e=last.e + 0.01, i=last.i)
        return state, goal, {"count": 2}
    end = random.uniform(0.4, 3) * float(max(first.conic().period, last.conic().period))
    target = elements.to_state(last)
    if seed % 3 == 1:
        end = random.uniform(0.7, 4) * float(first.conic().period)
        target = jo.kepler.propagate(
            state * random.normal(1, 0.005, 6), end * random.normal(1, 0.01)
        )
    return state, optimize.State(target), {"count": 3 + seed % 2, "end": end}


def drawn_impulsive(seeds=range(100)):
    """Solved means OK, and the targets met to 1 m when the plan is flown."""
    solved = optimal = 0
    began = time.perf_counter()
    for seed in seeds:
        state, target, options = impulsive_problem(seed)
        with warnings.catch_warnings(action="ignore", category=jo.JaxorbitWarning):
            plan = optimize.impulsive(KEPLER, state, target, **options)
        good = bool(plan.ok) and abs(plan.residuals[0]).max() < 1e-3
        solved, optimal = solved + good, optimal + (good and plan.primer.peak < 1.001)
        if not good:
            show(f"seed {seed}", jo.Status(int(plan.status)).name)
    each = (time.perf_counter() - began) / len(seeds)
    show("solved", f"{solved} of {len(seeds)}, {each:.1f} s each; {optimal} need no more impulses")


def low_thrust_problem(seed):
    """The least time between two ellipses, or the least propellant to a reachable state."""
    random = np.random.default_rng(seed)
    if seed % 2:
        low, e = 7000 * 5 ** random.random(2), random.uniform(0, 0.7, 2) * (random.random(2) < 0.6)
        first = _orbit(random, low[0] / (1 - e[0]), e[0], 1.0)
        goal = {"a": low[1] / (1 - e[1]), "e": e[1], "i": abs(first.i + random.normal(0, 0.2))}
        force = 10 ** random.uniform(0, 1.3)
        return KEPLER, elements.to_state(first), goal | {"force": force, "isp": 2000.0}
    state = elements.to_state(_orbit(random, AU, random.uniform(0, 0.1), 0.1), SUN.mu)
    end, force = random.uniform(200, 1500) * DAY, random.uniform(0.15, 0.4)
    pitch, yaw = random.normal(0, 0.6, (2, 6))
    throttle = random.uniform(0, 0.8, 6) * min(1, 600 * DAY / end)
    law = jo.steering.Nodes(pitch, yaw + np.pi * (random.random() < 0.4), throttle)
    burn = forces.Thrust(force=force, isp=3000.0, duration=end, steering=law)
    target = jo.propagate(SUN.with_forces(burn), state, [end], mass=1000.0).states[0]
    return SUN, state, {"target": optimize.State(target), "end": end, "force": force, "isp": 3000.0}


def drawn_low_thrust(seeds=range(80)):
    solved, began = 0, time.perf_counter()
    for seed in seeds:
        dynamics, state, options = low_thrust_problem(seed)
        plan = optimize.low_thrust(dynamics, state, mass=1000.0, **options)
        solved += bool(plan.ok)
        if not plan.ok:
            show(f"seed {seed}", jo.Status(int(plan.status)).name)
    show(
        "solved",
        f"{solved} of {len(seeds)}, {(time.perf_counter() - began) / len(seeds):.1f} s each",
    )


def beside_casadi():
    from ipopt_peer import Rendezvous

    case = CASES[MARS]
    dynamics, target = two_body(case), np.array(case["target"]["state"])
    delays = DAY * np.linspace(-20, 20, 64)
    starts = np.asarray(jo.kepler.propagate(case["state0"], delays, case["mu"]))
    targets = np.asarray(jo.kepler.propagate(target, delays, case["mu"]))
    peer = Rendezvous(case)

    def ours(start, target):
        goal = {"target": optimize.State(target), "end": case["tof"]}
        return optimize.low_thrust(dynamics, start, **engine(case), **goal)

    found = {}

    def our_batch():
        found["ours"] = ours(starts, targets)

    def their_batch():
        found["theirs"] = np.array(list(map(peer.propellant, starts, targets)))

    one = case["state0"], target
    times = best(lambda: ours(*one), lambda: peer.propellant(*one), rounds=5)
    show("Earth to Mars, warm", f"{times[0]:.2f} s, {times[1] / times[0]:.1f}× as fast as IPOPT")
    show("propellant", f"{ours(*one).propellant:.2f} kg against {peer.propellant(*one):.2f}")
    our_batch()
    times = once(our_batch), once(their_batch)
    show("64 departure dates", f"{times[0]:.1f} s, {times[1] / times[0]:.1f}× as fast as IPOPT")
    ratio = np.nanmax(found["ours"].propellant / found["theirs"])
    counts = f"{found['ours'].ok.sum()} and {np.isfinite(found['theirs']).sum()} solved"
    show("", f"{counts}; at most {ratio:.4f} of its propellant")


if __name__ == "__main__":
    began = time.perf_counter()
    cost, confirmed, ok, miss = standard_case(sys.argv[1])
    figures = f"{float(cost) / confirmed - 1:+.1e} off, {time.perf_counter() - began:4.0f} s cold"
    show(sys.argv[1], f"{'OK' if ok else 'FAILED'} {figures}  {miss}")
    assert ok and (sys.argv[1].endswith("+") or abs(cost / confirmed - 1) < 1e-3)

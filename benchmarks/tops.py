"""ESA's TOPS low-thrust problems, and some of their optima by CasADi."""

import sys
import time
from pathlib import Path

import numpy as np
from common import show

import jaxorbit as jo
from jaxorbit import optimize, threebody

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from optimal_cases import TOPS, flown_again, tops_three_body, tops_two_body  # noqa: E402


def _solved(name):
    """The status, the final mass in the problem's unit, and the miss when it is flown again."""
    if name.startswith("cr3bp"):
        (first, last, ratio), options = tops_three_body(name)
        plan = threebody.low_thrust(first, last, ratio, **options)
        path = threebody.propagate(first, [plan.duration], ratio, thrust=plan, rtol=1e-14)
        return plan.status, plan.mass[-1], abs(path.states[0] - np.array(last)).max()
    start, options = tops_two_body(name)
    plan, goal = optimize.low_thrust(*start, **options), options["target"].state
    end, left = flown_again(*start, plan, options["mass"])
    miss = np.linalg.norm((end - goal)[:3]) / np.linalg.norm(goal[:3])
    return plan.status, left / TOPS[name]["MASS"], miss


def tops():
    for name, case in TOPS.items():
        began = time.perf_counter()
        status, mass, miss = _solved(name)
        published = f", published {case['published']:.7g}" if "published" in case else ""
        figures = f"{time.perf_counter() - began:3.0f} s, miss {miss:.0e}, mass {mass:.7g}"
        show(name, f"{jo.Status(int(status)).name} {figures}{published}")


def confirmed_by_casadi():
    from ipopt_peer import Rendezvous, three_body_delta_v

    for name in ("twobody_P4", "mee_P0", "mee_P3", "mee_P4"):
        (dynamics, start), options = tops_two_body(name)
        ours = optimize.low_thrust(dynamics, start, **options).propellant
        case = {"mu": float(dynamics.mu), "mass0": options["mass"], "tof": options["end"]}
        case |= {"thrust": options["force"], "isp": options["isp"]}
        peer = Rendezvous(case, 500, options.get("revolutions", 0))
        show(name, f"{ours:.4f} kg against {peer.propellant(start, options['target'].state):.4f}")
    for name in ("cr3bp_P0", "cr3bp_P12"):
        ends, options = tops_three_body(name)
        ours = threebody.low_thrust(*ends, **options).delta_v
        show(name, f"delta-v {ours:.5f} against {three_body_delta_v(TOPS[name]):.5f}")

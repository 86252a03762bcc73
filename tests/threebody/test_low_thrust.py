import jax
import numpy as np
import pytest
from optimal_cases import TOPS, tops_three_body
from scipy.integrate import solve_ivp

from jaxorbit import Status, threebody
from jaxorbit.threebody._low_thrust import segments
from jaxorbit.threebody._low_thrust.engine import Engine

(FIRST, LAST, RATIO), HALOS = tops_three_body("cr3bp_P0")
IPOPT_DELTA_V = 0.18022  # for that problem, by ``confirmed_by_casadi`` in the benchmarks


def check_flight(transfer, ratio, last, options):
    """By SciPy, with the engine's limit."""

    def rates(_, y, thrust):
        pulls = thrust + [y[0] + 2 * y[4], y[1] - 2 * y[3], 0]
        for mass, x in ((1 - ratio, -ratio), (ratio, 1 - ratio)):
            pulls -= mass * (y[:3] - [x, 0, 0]) / np.linalg.norm(y[:3] - [x, 0, 0]) ** 3
        return [*y[3:], *pulls]

    times, states, thrust, masses = map(np.asarray, transfer[:4])
    y, mass = states[0], 1.0
    for first, end, push in zip(times, times[1:], thrust, strict=False):
        assert mass * np.linalg.norm(push) < options["thrust"] * (1 + 1e-6)
        y = solve_ivp(rates, (first, end), y, "DOP853", args=[push], rtol=3e-14, atol=1e-15).y[
            :, -1
        ]
        mass *= np.exp(-np.linalg.norm(push) * (end - first) / options["exhaust_speed"])
    assert transfer.ok and abs(y - last).max() < 2e-6 and mass == pytest.approx(masses[-1])
    assert options["duration"][0] - 1e-12 <= transfer.duration <= options["duration"][1] + 1e-12


@pytest.mark.slow
def test_a_batch_from_halo_to_halo():
    thrust = np.array([HALOS["thrust"], np.nan])
    batch = threebody.low_thrust(FIRST, LAST, RATIO, **HALOS | {"thrust": thrust}, starts=4)
    assert list(batch.status) == [Status.OK, Status.INVALID_INPUT]
    transfer = jax.tree.map(lambda part: part[0], batch)
    check_flight(transfer, RATIO, LAST, HALOS)
    assert transfer.delta_v == pytest.approx(IPOPT_DELTA_V, rel=1e-3)
    assert transfer.mass[-1] > TOPS["cr3bp_P0"]["published"]
    again = threebody.propagate(FIRST, [transfer.duration], RATIO, thrust=transfer)
    assert abs(again.states[0] - np.array(LAST)).max() < 1e-7


@pytest.mark.long
def test_a_weak_engine_fails_alone_and_a_strong_one_gains_little():
    thrust = np.array([0.002, 100.0])
    batch = threebody.low_thrust(FIRST, LAST, RATIO, **HALOS | {"thrust": thrust}, starts=8)
    assert list(batch.status) == [Status.NO_SOLUTION, Status.OK]
    assert batch.delta_v[1] == pytest.approx(IPOPT_DELTA_V, rel=2e-3)


@pytest.mark.long
def test_between_orbits_and_outside_the_moon():
    case = TOPS["cr3bp_P0"]
    first, last = (threebody.correct(case[f"state_{x}"], case[f"period_{x}"], RATIO) for x in "sf")
    radii = 0.0166, 0.03  # the cheapest transfer passes the Moon at half of this
    transfer = threebody.low_thrust(first, last, RATIO, **HALOS, radii=radii)
    check_flight(transfer, RATIO, transfer.states[-1], HALOS)
    for orbit, state in ((first, transfer.states[0]), (last, transfer.states[-1])):
        assert threebody.jacobi(state, RATIO) == pytest.approx(float(orbit.jacobi), abs=1e-8)
        assert abs(threebody.propagate(state, [orbit.period], RATIO).states[0] - state).max() < 1e-6
    path = threebody.propagate(transfer.states[0], np.linspace(0, 5, 999), RATIO, thrust=transfer)
    assert np.linalg.norm(path.states[:, :3] - np.array([1 - RATIO, 0, 0]), axis=1).min() > 0.03
    assert transfer.delta_v < IPOPT_DELTA_V  # whose path is among those allowed


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in TOPS if name.startswith("cr3bp")])
def test_tops(name):
    (first, last, ratio), options = tops_three_body(name)
    check_flight(threebody.low_thrust(first, last, ratio, **options), ratio, last, options)


def test_the_derivatives_of_a_segment_and_of_the_engine():
    point, steps = np.array([*FIRST, 1.0, -1.0, 0.1, -0.2, 0.05]), 1e-6 * np.eye(11)
    points = np.vstack([point, point + steps, point - steps])
    arcs = segments.flown(points[:, :8], points[:, 8:], RATIO, 3)
    slopes = (arcs.ends[1:12] - arcs.ends[12:]).T / 2e-6
    assert np.hstack([arcs.by_node[0], arcs.by_thrust[0]]) == pytest.approx(slopes, abs=1e-8)
    engine, primer = Engine(np.array(0.3), np.array(0.9), 0.1), np.array([0.5, -0.7, 0.2])
    more, less = (engine.response(primer + sign * steps[:3, :3]) for sign in (1, -1))
    assert engine.slopes(primer) == pytest.approx((more.thrust - less.thrust) / 2e-6, abs=1e-8)
    assert engine.response(primer).thrust == pytest.approx((more.gain - less.gain) / 2e-6, abs=1e-8)


def test_mistakes():
    for changes, words in (
        ({"duration": 5 * 86400.0}, "multiply seconds by System.rate"),
        ({"duration": (5.0, 2.0)}, "from least to most"),
        ({"thrust": 0.0}, "thrust must be positive"),
        ({"starts": 1000}, "256 at most"),
    ):
        with pytest.raises(ValueError, match=words):
            threebody.low_thrust(FIRST, LAST, RATIO, **HALOS | changes)
    with pytest.raises(TypeError, match="cannot run under a JAX transformation"):
        jax.jit(lambda ratio: threebody.low_thrust(FIRST, LAST, ratio, **HALOS))(RATIO)
    inside = threebody.low_thrust(FIRST, LAST, RATIO, **HALOS, radii=(0.0, 0.5))
    assert inside.status == Status.INVALID_INPUT and np.isnan(inside.delta_v)

import itertools

import jax
import numpy as np
import pytest
from reference import EPOCH, central_difference, real_file
from scipy.optimize import minimize_scalar
from sgp4.api import Satrec, SatrecArray

import jaxorbit as jo
from jaxorbit import Status, conjunctions
from jaxorbit.conjunctions._sieve import candidates
from jaxorbit.ephemeris import Samples

DATE = jo.Epoch(EPOCH)
MU = jo.constants.EARTH_MU
TIMES = np.arange(0.0, 1801.0, 30.0)


def shell(count, seed=0):
    """Low orbits of every plane in a thin shell, so that many meet."""
    random = np.random.default_rng(seed)
    tilt, (raan, argp, anomaly) = random.uniform(0, 3, count), random.uniform(0, 6, (3, count))
    motion, e = random.uniform(1.09e-3, 1.1e-3, count), random.uniform(0, 0.004, count)
    made = jo.sgp4.Catalog(DATE, motion, e, tilt, raan, argp, anomaly, 1e-4)
    return jo.io.parse_elements(jo.io.format_tle(made))


def by_brute_force(catalog, duration, threshold):
    """Every pair at every fifth second, by python-sgp4 and SciPy."""
    lines = [line for line in jo.io.format_tle(catalog).splitlines() if len(line) == 69]
    sets = [Satrec.twoline2rv(*pair) for pair in zip(lines[::2], lines[1::2], strict=True)]
    t = np.arange(-5.0, duration + 6, 5.0)
    r = SatrecArray(sets).sgp4(np.full(len(t), sets[0].jdsatepoch), t / 86400)[1]

    def square(time, *pair):
        a, b = (np.array(sets[k].sgp4_tsince(time / 60)[1]) for k in pair)
        return (a - b) @ (a - b)

    rows = []
    for pair in itertools.combinations(range(len(sets)), 2):
        d = np.linalg.norm(r[pair[0]] - r[pair[1]], axis=1)
        for k in np.flatnonzero(
            (d[1:-1] < d[:-2]) & (d[1:-1] < d[2:]) & (d[1:-1] < threshold + 40)
        ):
            best = minimize_scalar(square, t[k : k + 3], args=pair, tol=1e-12)
            rows += [(*pair, best.x, best.fun**0.5)] * bool(
                best.fun < threshold**2 and 0 < best.x < duration
            )
    return np.array(sorted(rows, key=lambda row: row[2]))


def test_it_finds_what_brute_force_finds():
    catalog = shell(30)
    expected = by_brute_force(catalog, 5000.0, 400.0)
    found = conjunctions.screen(catalog, 5000.0, epoch=DATE, threshold=400.0)
    assert len(expected) > 15
    np.testing.assert_array_equal([found.first, found.second], expected.T[:2])
    np.testing.assert_allclose(found.time, expected[:, 2], atol=1e-4)
    np.testing.assert_allclose(found.distance, expected[:, 3], atol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(found.miss, axis=1), found.distance, atol=1e-7)

    primary = found.second[0]
    few = conjunctions.screen(catalog, 5000.0, epoch=DATE, threshold=400.0, primaries=[primary])
    involved = (found.first == primary) | (found.second == primary)
    assert (few.first == primary).all()
    np.testing.assert_allclose(few.time, found.time[involved], atol=1e-6)


def crossing(when, miss, tilt=1.0):
    """Two circular orbits ``miss`` km apart in radius, which pass the x axis at ``when``."""
    radii = np.array([7000.0, 7000.0 + miss])
    orbits = jo.elements.Classical(radii, 0.0, np.array([0.2, tilt]))
    return np.array(jo.kepler.propagate(jo.elements.to_state(orbits)[:, None], TIMES - when))


def as_trajectory(states):
    count = len(states)
    return jo.Trajectory(states, None, TIMES, np.zeros(count, int), *[None] * 4, ())


@pytest.mark.parametrize("when", [0.01, 59.999, 60.0, 900.0, 1234.5, 1799.99])
def test_one_approach_is_found_once_wherever_it_falls(when):
    found = conjunctions.screen(as_trajectory(crossing(when, 4.99)), 1800.0, epoch=DATE)
    assert found.time == pytest.approx([when], abs=1e-6) and not len(found.edges.time)
    np.testing.assert_allclose(found.miss, [[4.99, 0, 0]], atol=1e-6)
    assert found.speed == pytest.approx([2 * np.sqrt(MU / 7002.5) * np.sin(0.4)], rel=1e-5)


def test_sources_mix_whatever_their_frames_and_epochs():
    sets = shell(2)
    path = jo.sgp4.propagate(sets, TIMES).states[0]
    state = np.array(jo.frames.transform(path[20], "TEME", "GCRF", DATE + 600.0))
    up = state[:3] / np.linalg.norm(state[:3])
    other = np.concatenate([state[:3] + 2 * up, np.cross(up, state[3:])])
    flown = np.array(jo.kepler.propagate(other, TIMES - 600.0))
    table = Samples(DATE - 50.0, TIMES + 50.0, flown, name="B").in_frame("ITRF")
    for second in (table, as_trajectory(flown[None])):
        found = conjunctions.screen([sets, second], 1800.0, epoch=DATE)
        assert (found.first.tolist(), found.second.tolist()) == ([0], [2])
        assert found.time == pytest.approx([600], abs=0.01)
        assert found.distance == pytest.approx([2], abs=1e-3)
        np.testing.assert_allclose(found.states[0, 0], state, atol=0.1)


def test_segments_are_one_object_and_a_short_one_is_screened_while_it_lasts():
    ours, theirs = crossing(910.0, 1.0)
    brief = np.array([905.0, 910.0, 915.0])
    whole = Samples(DATE, TIMES, theirs)
    halves = [Samples(DATE, TIMES[k], ours[k], name="A") for k in (slice(32), slice(30, None))]
    with pytest.warns(jo.JaxorbitWarning, match=r"B \(OUTSIDE_TABLE"):
        found = conjunctions.screen(
            [halves, Samples(DATE, brief, whole.at(brief), name="B")], 1800.0, epoch=DATE
        )
    assert found.time == pytest.approx([910.0]) and found.second.tolist() == [1]
    assert found.lost.objects.tolist() == [1] and found.lost.covered == pytest.approx([10.0])


def test_docked_steady_and_cut_off_pairs_are_reported_apart():
    ours, theirs = crossing(1800.3, 1.0)
    follower = np.array(jo.kepler.propagate(ours, -0.5))
    found = conjunctions.screen(
        as_trajectory(np.stack([ours, ours, follower, theirs])), 1800.0, epoch=DATE, threshold=4.0
    )
    assert not len(found.time) and found.together.tolist() == [[0, 1], [0, 2], [1, 2]]
    assert sorted(found.edges.first) == [0, 1] and (found.edges.time == 1800).all()


def test_a_decaying_set_is_named_and_leaves_the_rest_alone():
    sound = shell(30)
    motion, bstar = np.array(sound.mean_motion), np.array(sound.bstar)
    motion[0], bstar[0] = 1.2e-3, 0.05
    catalog = sound.replace(mean_motion=motion, bstar=bstar)
    with pytest.warns(jo.JaxorbitWarning, match="DECAYED|BAD_ELEMENTS"):
        found = conjunctions.screen(catalog, 5000.0, epoch=DATE, threshold=400.0)
    assert found.lost.objects.tolist() == [0]
    around = found.lost.covered[0] + np.array([0.0, 0.1])
    assert np.isnan(jo.sgp4.propagate(catalog[0], around).states[0, :, 0]).tolist() == [False, True]
    usual = conjunctions.screen(sound, 5000.0, epoch=DATE, threshold=400.0)
    np.testing.assert_allclose(found.time[found.first > 0], usual.time[usual.first > 0], atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_sieve_keeps_a_pair_that_an_impulse_brings_together(seed):
    """They touch at the instant of a burn of kilometres a second, far from either chord."""
    random = np.random.default_rng(seed)
    when = random.uniform(240, 480)
    t = 240.0 * np.arange(16) - when
    meeting = np.array([[7000.0, 0, 0, 0, 7.5, 0], [7000.0, 0, 0, 0, 0, 7.5]])
    kicked = meeting + np.append(np.zeros(3), random.normal(0, 1.0, 3))
    before, after = (jo.kepler.propagate(x[:, None], t) for x in (meeting, kicked))
    states = np.stack([before[0], np.where(t[:, None] < 0, before[1], after[1])])
    assert when // 60 in candidates(states, 60.0, 0.001, np.ones(2, bool)).step


@pytest.mark.slow
def test_derivatives_by_the_states_with_and_without_jit():
    states = crossing(700.0, 2.0)

    def catalog(x):
        return as_trajectory(jax.numpy.asarray(states).at[1, :, :3].add(x))

    def screened(x):
        found = conjunctions.screen(catalog(x), 1800.0, epoch=DATE)
        return jax.numpy.concatenate([found.time, found.distance, found.miss[0]])

    def refined(x):
        found = conjunctions.closest_approach(catalog(x), [0], [1], [690.0], epoch=DATE)
        return found.distance[0]

    x = np.array([0.1, 0.3, -0.2])
    expected = central_difference(screened, x, 1e-2)
    np.testing.assert_allclose(jax.jacfwd(screened)(x), expected, atol=1e-6)
    np.testing.assert_allclose(jax.jit(jax.grad(refined))(x), expected[1], atol=1e-6)
    missed = conjunctions.closest_approach(catalog(x), 0, 1, [400.0, np.nan], epoch=DATE)
    assert missed.status.tolist() == [Status.NO_SOLUTION, Status.INVALID_INPUT]
    with pytest.raises(TypeError, match="closest_approach"):
        jax.jit(screened)(x)


@pytest.mark.long
def test_derivatives_by_the_elements():
    catalog = shell(30)

    def closest(shift):
        moved = catalog.replace(i=catalog.i + shift[0] * np.arange(30))
        return conjunctions.screen(moved, 5000.0, epoch=DATE, threshold=400.0).distance[0]

    expected = central_difference(closest, [0.0], 1e-7)
    np.testing.assert_allclose(jax.grad(closest)(np.zeros(1)), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"threshold": 5000.0}, "under 1000 km"),
        ({"duration": -1.0}, "positive"),
        ({"primaries": [25544]}, "not catalog numbers"),
        ({"catalog": "active.tle"}, "read_elements"),
        ({"catalog": []}, "two objects"),
        ({"catalog": as_trajectory(crossing(0, 1))._replace(times=60 * TIMES)}, "too far apart"),
    ],
)
def test_mistakes(change, message):
    given = {"catalog": as_trajectory(crossing(0.0, 1.0)), "duration": 60.0, "epoch": DATE}
    with pytest.raises((ValueError, TypeError), match=message):
        conjunctions.screen(**given | change)


@pytest.mark.optimised
def test_two_hours_of_the_real_catalog():
    """The figures are python-sgp4's."""
    catalog = jo.io.read_elements(real_file("celestrak_active.tle"))
    found = conjunctions.screen(catalog, 7200.0, epoch="2026-03-30")
    assert (len(found.time), len(found.together)) == (2541, 47)
    pairs = np.sort(catalog.numbers[[found.first, found.second]], axis=0).T.tolist()
    for pair, time, distance in (
        ([57225, 59161], 0.7788, 3.598999),
        ([31698, 36605], 164.895, 0.191689),
    ):
        row = pairs.index(pair)
        assert found.time[row] == pytest.approx(time, abs=0.01)
        assert found.distance[row] == pytest.approx(distance, abs=1e-6)

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from reference import central_difference
from standard_problems import PROBLEMS, rosenbrock

from jaxorbit import Status, optimize
from jaxorbit._core.backend.compile.closure import Closure
from jaxorbit._core.backend.compile.executable import Executable

FAR = np.array([10.0, 10.0])


def valley(x):
    return rosenbrock(*x)


@pytest.mark.parametrize("exact", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_standard_problem(name, exact, monkeypatch):
    function, start, least, low, high = PROBLEMS[name]
    if not exact:
        monkeypatch.setattr(Closure, "is_light", False)

    def objective(x):
        cost, zero, positive = function(*x)
        return optimize.Objective(cost, zero, [-value for value in positive])

    low, high = np.broadcast_arrays(low, high, start)[:2]
    best = optimize.minimize(objective, np.array(start, float), low=low, high=high)
    size = 1e-9 if "tiny" in name else 1
    assert best.ok and best.objective.cost == pytest.approx(least, rel=1e-8, abs=1e-8 * size)
    assert (low <= best.params).all() and (best.params <= high).all()


def hock_schittkowski_71(x):
    return optimize.Objective(
        x[0] * x[3] * x[:3].sum() + x[2], zero=x @ x - 40, nonpositive=25 - x.prod()
    )


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.05), optax.lbfgs()])
def test_a_published_problem_with_any_optimizer(optimizer):
    best = optimize.minimize(
        hock_schittkowski_71, np.array([1.0, 5, 5, 1]), low=1.0, high=5.0, optimizer=optimizer
    )
    assert best.ok and best.objective.cost == pytest.approx(17.0140173, abs=1e-6)
    np.testing.assert_allclose(best.params, [1, 4.7429996, 3.8211500, 1.3794083], atol=1e-3)
    assert abs(best.objective.zero) < 1e-9 and best.objective.nonpositive < 1e-9


def test_a_batch_with_an_impossible_and_a_nan_member():
    def solve(level):
        return optimize.minimize(
            lambda p: optimize.Objective(p["x"].sum(), zero=p["x"] @ p["x"] - level),
            {"x": np.array([1.0, 0.2])},
        )

    best = jax.vmap(solve)(jnp.array([2.0, -1.0, np.nan]))
    assert list(best.status) == [Status.OK, Status.NO_SOLUTION, Status.INVALID_INPUT]
    np.testing.assert_allclose(best.params["x"][0], [-1, -1], atol=1e-3)


def test_each_limit_is_named_keeps_the_best_point_and_can_be_resumed():
    cut = optimize.minimize(valley, FAR, max_iterations=10)
    assert cut.status == Status.ITERATION_LIMIT and cut.iterations == 10
    assert cut.objective.cost == pytest.approx(cut.history.cost.min()) and cut.objective.cost < 1e5
    assert optimize.minimize(valley, FAR, time_limit=0).status == Status.TIME_LIMIT
    np.testing.assert_allclose(optimize.minimize(valley, cut).params, 1, atol=1e-5)


@pytest.mark.parametrize("cost", [lambda x: x[0] - x[1], lambda x: x[0] ** 2 - x[1] ** 2])
def test_no_ok_where_there_is_no_minimum(cost):
    assert not optimize.minimize(cost, np.zeros(2), max_iterations=200).ok


def test_new_numbers_compile_nothing_and_a_changed_closure_is_noticed(monkeypatch):
    def nearest(centre):
        return optimize.minimize(lambda x, c: jnp.sum((x - c) ** 2), FAR, args=(centre,)).params

    for centre in ([1.0, 2.0], [-3.0, 4.0]):
        found = optimize.minimize(lambda x, c=centre: jnp.sum((x - np.array(c)) ** 2), FAR)
        np.testing.assert_allclose(found.params, centre, atol=1e-6)
    nearest(np.zeros(2))
    monkeypatch.setattr(Executable, "_make_plan", None)  # so that nothing can be traced
    np.testing.assert_allclose(nearest(np.array([5.0, 6.0])), [5, 6], atol=1e-6)


@pytest.mark.slow
def test_the_optimum_is_differentiable():
    def optimum(numbers):
        def objective(x):
            cost = (x[0] - numbers[0]) ** 2 + x[1] ** 4 - 3 * x[2]
            return optimize.Objective(cost, x @ x - numbers[1], numbers[2] - x[1])

        high = jnp.array([9.0, 9.0, numbers[3]])
        return optimize.minimize(objective, np.ones(3), high=high).params

    numbers = np.array([3.0, 4.0, 0.5, 1.0])  # the inequality and a bound are active
    expected = central_difference(jax.jit(optimum), numbers, 1e-4)
    np.testing.assert_allclose(jax.jacrev(optimum)(numbers), expected, atol=1e-6)


def test_the_transformation_in_a_loop_of_ones_own():
    method, params = optimize.sqp(), FAR
    state = method.init(params)

    @jax.jit
    def step(params, state):
        value, gradient = jax.value_and_grad(valley)(params)
        updates, state = method.update(gradient, state, params, value=value, scale=10.0)
        return optax.apply_updates(params, updates), state

    while not state.done:
        params, state = step(params, state)
    assert state.status == Status.OK and abs(params - 1).max() < 1e-6


def test_many_variables_are_left_to_a_first_order_method():
    best = optimize.minimize(lambda x: rosenbrock(*x.reshape(2, -1)).sum(), np.full(700, 10.0))
    assert best.ok and abs(best.params - 1).max() < 1e-3


def test_a_very_large_optimum_refuses_to_be_differentiated():
    def least(center):
        found = optimize.minimize(lambda x, c: ((x - c) ** 2).sum(), np.ones(601), args=(center,))
        return found.params[0]

    assert least(2.0) == pytest.approx(2.0, abs=1e-4)
    with pytest.raises(ValueError, match="no derivatives"):
        jax.grad(least)(2.0)


def test_the_default_method_is_the_public_transformation(monkeypatch):
    updates = []

    def noted(*sizes, **options):
        init, update = optimize.sqp(*sizes, **options)

        def noting(*args, **given):
            updates.append(sizes)
            return update(*args, **given)

        return optax.GradientTransformationExtraArgs(init, noting)

    monkeypatch.setattr("jaxorbit.optimize._nlp.sqp.sqp", noted)
    found = optimize.minimize(lambda x: ((x - 2) ** 2).sum(), np.zeros(17), high=np.ones(17))
    assert updates == [(0, 0)] and found.ok and (found.params == 1).all()


def test_a_constraint_hundreds_of_scales_away_is_reached():
    def problem(x):
        return optimize.Objective(x[0] ** 2, zero=300.0 - x[0])

    found = optimize.minimize(problem, np.zeros(1), scale=1.0, max_iterations=60)
    assert found.ok and abs(found.params[0] - 300) < 1e-6

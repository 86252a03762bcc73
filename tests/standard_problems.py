"""Test problems of Hock and Schittkowski (1981) and of Moré, Garbow and Hillstrom (1981)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.numpy import cos, exp, log, pi, sin
from numpy import inf

ROOT2 = 2**0.5


class Problem(NamedTuple):
    function: Any  # of the variables, to the cost, what must be zero, and what must not be negative
    start: Any
    least: float
    low: Any = -inf
    high: Any = inf


def rosenbrock(a, b):
    return 100 * (b - a * a) ** 2 + (1 - a) ** 2


def wood(a, b, c, d):
    pair = 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
    return rosenbrock(a, b) + 90 * (d - c * c) ** 2 + (1 - c) ** 2 + pair


def hs43(a, b, c, d):
    return (
        a * a + b * b + 2 * c * c + d * d - 5 * a - 5 * b - 21 * c + 7 * d,
        [],
        [
            8 - a * a - b * b - c * c - d * d - a + b - c + d,
            10 - a * a - 2 * b * b - c * c - 2 * d * d + a + d,
            5 - 2 * a * a - b * b - c * c - 2 * a + b + d,
        ],
    )


def hs77(a, b, c, d, e):
    cost = (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return cost, [a * a * d + sin(d - e) - 2 * ROOT2, b + c**4 * d * d - 8 - ROOT2], []


def sphere_and_two(a, b, c, d, e):
    return [a * a + b * b + c * c + d * d + e * e - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


def hs100(a, b, c, d, e, f, g):
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return (
        cost + 7 * f * f + g**4 - 4 * f * g - 10 * f - 8 * g,
        [],
        [
            127 - 2 * a * a - 3 * b**4 - c - 4 * d * d - 5 * e,
            282 - 7 * a - 3 * b - 10 * c * c - d + e,
            196 - 23 * a - b * b - 6 * f * f + 8 * g,
            -4 * a * a - b * b + 3 * a * b - 2 * c * c - 5 * f + 11 * g,
        ],
    )


def hs106(a, b, c, d, e, f, g, h):
    return (
        a + b + c,
        [],
        [
            1 - 0.0025 * (d + f),
            1 - 0.0025 * (e + g - d),
            1 - 0.01 * (h - e),
            a * f - 833.33252 * d - 100 * a + 83333.333,
            b * g - 1250 * e - b * d + 1250 * d,
            c * h - 1250000 - c * e + 2500 * e,
        ],
    )


def free(function):
    return lambda *x: (function(*x), [], [])


def squares(function):
    return free(lambda *x: jnp.sum(jnp.array(function(*x)) ** 2))


PROBLEMS = {
    "rosenbrock": Problem(free(rosenbrock), [10, 10], 0),
    "rosenbrock from afar": Problem(free(rosenbrock), [-120, 100], 0),
    "rosenbrock, tiny": Problem(free(lambda a, b: 1e-9 * rosenbrock(a, b)), [-1.2, 1], 0),
    "beale": Problem(
        squares(lambda a, b: [y - a * (1 - b**k) for k, y in ((1, 1.5), (2, 2.25), (3, 2.625))]),
        [1, 1],
        0,
    ),
    "brown": Problem(squares(lambda a, b: [a - 1e6, b - 2e-6, a * b - 2]), [1, 1], 0),
    "powell, badly scaled": Problem(
        squares(lambda a, b: [1e4 * a * b - 1, exp(-a) + exp(-b) - 1.0001]), [0, 1], 0
    ),
    "saddle": Problem(free(lambda a, b: a * a + (b * b - 1) ** 2), [1, 0], 0),
    "hilltop": Problem(free(lambda a, b: cos(a) + cos(b)), [0, 0], -2),
    "inflection": Problem(free(lambda a, b: a**3 + b * b), [1, 1], -8, -2),
    "hs1": Problem(free(rosenbrock), [-2, 1], 0, [-inf, -1.5]),
    "hs3": Problem(free(lambda a, b: b + 1e-5 * (b - a) ** 2), [10, 1], 0, [-inf, 0]),
    "hs4": Problem(free(lambda a, b: (a + 1) ** 3 / 3 + b), [1.125, 0.125], 8 / 3, [1, 0]),
    "hs5": Problem(
        free(lambda a, b: sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1),
        [0, 0],
        -(3**0.5) / 2 - pi / 3,
        [-1.5, -3],
        [4, 3],
    ),
    "hs6": Problem(lambda a, b: ((1 - a) ** 2, [10 * (b - a * a)], []), [-1.2, 1], 0),
    "hs7": Problem(
        lambda a, b: (log(1 + a * a) - b, [(1 + a * a) ** 2 + b * b - 4], []), [2, 2], -(3**0.5)
    ),
    "hs10": Problem(lambda a, b: (a - b, [], [2 * a * b - 3 * a * a - b * b + 1]), [-10, 10], -1),
    "hs11": Problem(
        lambda a, b: ((a - 5) ** 2 + b * b - 25, [], [b - a * a]), [4.9, 0.1], -8.498464223
    ),
    "hs12": Problem(
        lambda a, b: (a * a / 2 + b * b - a * b - 7 * a - 7 * b, [], [25 - 4 * a * a - b * b]),
        [0, 0],
        -30,
    ),
    "hs14": Problem(
        lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, [a - 2 * b + 1], [1 - a * a / 4 - b * b]),
        [2, 2],
        9 - 2.875 * 7**0.5,
    ),
    "hs21": Problem(
        lambda a, b: (a * a / 100 + b * b - 100, [], [10 * a - b - 10]),
        [-1, -1],
        -99.96,
        [2, -50],
        50,
    ),
    "hs26": Problem(
        lambda a, b, c: ((a - b) ** 2 + (b - c) ** 4, [(1 + b * b) * a + c**4 - 3], []),
        [-2.6, 2, 2],
        0,
    ),
    "hs27": Problem(
        lambda a, b, c: ((a - 1) ** 2 / 100 + (b - a * a) ** 2, [a + c * c + 1], []),
        [2, 2, 2],
        0.04,
    ),
    "hs33": Problem(
        lambda a, b, c: (
            (a - 1) * (a - 2) * (a - 3) + c,
            [],
            [c * c - a * a - b * b, a * a + b * b + c * c - 4],
        ),
        [0, 0, 3],
        ROOT2 - 6,
        0,
        [inf, inf, 5],
    ),
    "hs38": Problem(free(wood), [-3, -1, -3, -1], 0, -10, 10),
    "hs39": Problem(
        lambda a, b, c, d: (-a, [b - a**3 - c * c, a * a - b - d * d], []), [2, 2, 2, 2], -1
    ),
    "hs43": Problem(hs43, [0, 0, 0, 0], -44),
    "hs64": Problem(
        lambda a, b, c: (
            5 * a + 5e4 / a + 20 * b + 72e3 / b + 10 * c + 144e3 / c,
            [],
            [1 - 4 / a - 32 / b - 120 / c],
        ),
        [1, 1, 1],
        6299.842428,
        1e-5,
    ),
    "hs71": Problem(
        lambda a, b, c, d: (
            a * d * (a + b + c) + c,
            [a * a + b * b + c * c + d * d - 40],
            [a * b * c * d - 25],
        ),
        [1, 5, 5, 1],
        17.0140173,
        1,
        5,
    ),
    "hs77": Problem(hs77, [2] * 5, 0.24150513),
    "hs78": Problem(
        lambda *x: (jnp.prod(jnp.array(x)), sphere_and_two(*x), []),
        [-2, 1.5, 2, -1, -1],
        -2.91970041,
    ),
    "hs100": Problem(hs100, [1, 2, 0, 4, 0, 1, 1], 680.6300573),
    # The book's 7049.330923 is not quite the minimum.
    "hs106": Problem(
        hs106,
        [5000, 5000, 5000, 200, 350, 150, 225, 425],
        7049.2480205,
        [100, 1000, 1000, *[10] * 5],
        [*[10000] * 3, *[1000] * 5],
    ),
}

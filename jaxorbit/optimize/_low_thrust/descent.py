"""Move a solved leg's free ends to where it costs least.

The costates give the cost's gradient by the ends, and BFGS in a trust region learns its curvature.
A step's gain is taken from the gradients at both of its ends, since a smoothed cost is not at hand.
"""

import numpy as np

from jaxorbit.optimize._low_thrust.free_ends import FreeEnds
from jaxorbit.optimize._low_thrust.leg import TURN, Leg, Stage, delta_v, prices
from jaxorbit.optimize._low_thrust.shooting import ROUGH, Shooter

FEW_TURNS = 4  # beyond these, the cost has a ripple in every revolution of the span
_MOST_STEPS, _EVALUATIONS_A_STEP = 40, 8
_FIRST_RADIUS, _LEAST_RADIUS, _MOST_RADIUS = 0.4, 2e-3, 1.5  # in scaled variables
_FIRST_CURVATURE = 0.1  # of the cost
_LEAST_DAMPING = 1e-10  # of the greatest curvature
_LEAST_COST = 1e-3  # of the change in the elements


def _bounded_step(
    curvature: np.ndarray, gradient: np.ndarray, room: np.ndarray, radius: float
) -> np.ndarray:
    """Newton's, damped until it is short enough. A variable that meets a bound stays on it."""
    step, damping = np.zeros(len(gradient)), _LEAST_DAMPING * abs(curvature).max()
    for _ in range(_MOST_STEPS):
        step[:] = 0.0
        is_free = np.where(gradient > 0, room[0] < 0, room[1] > 0)
        while is_free.any():
            system = curvature[np.ix_(is_free, is_free)] + damping * np.eye(is_free.sum())
            step[is_free] = -np.linalg.solve(
                system, (gradient + curvature @ (step * ~is_free))[is_free]
            )
            is_outside = (step < room[0]) | (step > room[1])
            step, is_free = np.clip(step, *room), is_free & ~is_outside
            if not is_outside.any():
                break
        if np.linalg.norm(step) <= radius and step @ (gradient + curvature @ step / 2) <= 0:
            break
        damping = max(1.6 * damping, 0.05 * float(np.linalg.norm(gradient)) / radius)
    return step


def _learned(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Powell's damped BFGS update, which keeps the matrix positive definite."""
    expected = curvature @ step
    old, new = step @ expected, step @ change
    if new < 0.2 * old:
        change = expected + 0.8 * old / (old - new) * (change - expected)
    return (
        curvature + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / old
    )


class Descent:
    def __init__(self, ends: FreeEnds, shooter: Shooter) -> None:
        self.ends = ends
        self.shooter = shooter

    def _gradient(
        self, stage: Stage, slopes: np.ndarray, averaged: bool
    ) -> tuple[np.ndarray, float]:
        """And the cost."""
        flow = stage.task(self.ends.units).flow
        points = self.shooter.points(stage.extremal, flow)
        by_leg = prices(points, flow.thrust)
        if averaged and self.ends.frees_span and stage.leg.span > FEW_TURNS * TURN:
            mean = points.hamiltonian.mean()
            by_leg = by_leg._replace(span=-mean, longitude=points.hamiltonian[0] - mean)
        return np.hstack(by_leg) @ slopes, delta_v(points, flow)

    def _is_allowed(self, leg: Leg, old: Leg) -> bool:
        keeps_count = self.ends.request.revolutions is None or leg.turns == old.turns
        return keeps_count and min(leg.span, leg.duration, leg.first[0], leg.last[0]) > 0

    def __call__(self, stage: Stage, tolerance: float, averaged: bool = True) -> Stage:
        """It stops where a step would gain less than ``tolerance`` of the cost.

        ``averaged`` looks past the ripple in the cost of a span.
        """
        ends, change = self.ends, self.shooter.change
        slopes = ends.leg(stage.choice, stage.leg.span)[1]
        scales = ends.scales(stage.leg, slopes, change)
        gradient, cost = self._gradient(stage, slopes * scales, averaged)
        cost = max(cost, _LEAST_COST * change)
        curvature, radius = _FIRST_CURVATURE * cost * np.eye(len(scales)), _FIRST_RADIUS
        for _ in range(_MOST_STEPS):
            room = (ends.box - stage.choice) / np.where(scales > 0, scales, 1.0)
            step = _bounded_step(curvature, gradient, room, radius)
            expected = -step @ (gradient + curvature @ step / 2)
            if not expected > tolerance * cost * min(radius / _FIRST_RADIUS, 1.0):
                break
            choice = np.clip(stage.choice + scales * step, *ends.box)
            span = stage.leg.span + Leg.of(slopes @ (scales * step)).span
            leg, new_slopes = ends.leg(choice, span)
            found, gain = None, -np.inf
            if self._is_allowed(leg, stage.leg):
                trial = stage.changed(leg=leg, choice=choice)
                task = trial.task(ends.units)
                found = self.shooter.solve(trial.extremal, task, ROUGH, _EVALUATIONS_A_STEP)
            if found is not None:
                trial = trial._replace(extremal=found)
                new_gradient = self._gradient(trial, new_slopes * scales, averaged)[0]
                gain = -step @ (gradient + new_gradient) / 2
                curvature = _learned(curvature, step, new_gradient - gradient)
            if gain > 0:
                stage, slopes, gradient = trial, new_slopes, new_gradient
            length = float(np.linalg.norm(step))
            if gain > expected / 2:
                radius = min(max(radius, 1.5 * length), _MOST_RADIUS)
            elif gain < expected / 10 and (radius := length / 2.5) < _LEAST_RADIUS:
                break
        return stage

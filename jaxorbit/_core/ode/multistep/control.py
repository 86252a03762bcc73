"""Choose an orbit's step, and estimate the error that it then makes.

Both errors are those of the velocity in one step, over the speed. The factors come from our own
trials against collocation.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._core.backend.xla.fusion import fold, materialize
from jaxorbit._core.math import elementary, lanes, safe
from jaxorbit._core.ode.multistep.system import Coasting, Spectrum
from jaxorbit._core.ode.multistep.weights import HISTORY
from jaxorbit._core.typing import Numbers

# Errors over the highest backward difference. A jump of the smooth forces makes a difference 462
# times its size, and is then in error for up to half a step.
SMOOTH_ERROR = 1.5e-3
# A wave of the harmonics leaves the sums right, and is in error only where they are interpolated.
HARMONIC_ERROR = 0.025 / 2**HISTORY

_RUNG = math.log(2) / 16  # of the ladder of steps
_WAVE_ALLOWANCE = 4.0  # over rtol
_MARGIN = 0.3  # the share of the tolerance that a chosen step is expected to use
_WIDEST_ANGLE = 0.19  # rad in a step at periapsis; not far beyond it the method is unstable
_WIDEST_PHASE = 3.0  # rad of a harmonic's wave in a step
_WAVE_PEAK = 2.0  # the highest that the waves of neighbouring degrees add up to, over one of them
_NEGLIGIBLE_WAVE = 30.0  # the tolerance over a wave's error at that phase, if it need not be seen
# The 13th derivative of an orbit's acceleration is as if it turned 1 + 5.6 √e times as fast as at
# periapsis. J2 acts as an eccentricity.
_ECCENTRIC_RATE = 5.6
_OBLATE_ECCENTRICITY = 8.0
_LEAST_SHORTENING, _MOST_SHORTENING = 0.95, 0.5  # of the step, after it has failed
_TINY = 1e-300


def allowed_error(system: Coasting, rtol: Array) -> Array:
    """In one step. That of a wave does not gather over the steps, so it may be larger."""
    return _WAVE_ALLOWANCE * rtol if system.has_harmonics else rtol


def _root(x: Numbers, order: int) -> Array:
    return jnp.exp(elementary.log(jnp.asarray(x) + _TINY) / order)


def _resolving_step(
    spectrum: Spectrum, are_apart: bool, periapsis: Array, rate: Array, allowed: Array
) -> Array:
    """Degree n makes n + 1 waves a revolution, of n + 1 times its coefficients."""
    waves = spectrum.degrees[1:, None] + 1.0  # J2 counts as smooth
    decay = jnp.exp((waves - 1) * elementary.log(spectrum.radius / periapsis))
    # A wave moves the orbit, and so shows in the point mass's acceleration too.
    factor = np.where(are_apart, HARMONIC_ERROR + 2 * SMOOTH_ERROR / waves**2, SMOOTH_ERROR)
    error = spectrum.sizes[1:] * decay * factor * _WAVE_PEAK * 2**HISTORY
    room = materialize(allowed / (error + _TINY))
    half_chord = _root(room, HISTORY)
    phase = jnp.minimum(2 * half_chord * (1 + half_chord**2 / 4), _WIDEST_PHASE)
    return fold(jnp.minimum, jnp.where(room > _NEGLIGIBLE_WAVE, jnp.inf, phase / waves)) / rate


def _step_at(system: Coasting, periapsis: Array, e: Array, spin: Array, rtol: Array) -> Array:
    """``spin`` is the rate at which the body turns along the orbit."""
    allowed = _MARGIN * allowed_error(system, rtol)
    rate = jnp.sqrt(system.mu * (1 + e) / periapsis**3)
    distortion = e + _OBLATE_ECCENTRICITY * jnp.abs(system.oblateness) / periapsis**2
    angle = _root(allowed / SMOOTH_ERROR, HISTORY + 1) / (1 + _ECCENTRIC_RATE * distortion**0.5)
    step = jnp.minimum(angle, _WIDEST_ANGLE) / rate
    if (spectrum := system.spectrum) is None:
        return step
    over_ground = safe.sqrt(rate * (rate - 2 * spin) + spectrum.spin**2)
    resolving = _resolving_step(spectrum, system.has_harmonics, periapsis, over_ground, allowed)
    return jnp.minimum(step, resolving)


def choose_step(
    system: Coasting, t: Array, y: Array, rtol: Array, longest: Numbers, range_: Numbers
) -> Array:
    """The length of a step from the ladder, at most ``longest``; zero if the orbit does not suit.

    It does not if it is open, if it leaves the system's clear radii, or if a circular orbit of the
    same period could take steps ``range_`` times as long.
    """
    r, v = y[None, :3], y[None, 3:]
    momentum = lanes.cross(r, v)
    square = lanes.dot(momentum, momentum)[0, 0]
    a = 1 / (2 * lanes.inverse_norm(r) - lanes.dot(v, v) / system.mu)[0, 0]
    a, e = materialize((a, safe.sqrt(1 - square / (system.mu * a))))
    cos_inclination = momentum[0, 2] * lax.rsqrt(square)
    spin = cos_inclination * (0.0 if system.spectrum is None else system.spectrum.spin)
    periapsis = materialize(a * (1 - e))
    own = _step_at(system, periapsis, e, spin, rtol)
    circular = _step_at(system, a, 0 * e, spin, rtol)
    step = jnp.minimum(own, longest)
    step = jnp.exp(_RUNG * jnp.floor(elementary.log(step) / _RUNG))
    lowest, highest = system.clear_radii(t)
    is_clear = (periapsis > lowest) & (a * (1 + e) < highest)
    return materialize(jnp.where((a > 0) & is_clear & (step * range_ >= circular), step, 0.0))


def shortened(step: Array, ratio: Array) -> Array:
    """The longest step to try next, after an error of ``ratio`` times the tolerance."""
    factor = _root(_MARGIN / jnp.nan_to_num(ratio, nan=1 / _TINY, posinf=1 / _TINY), HISTORY + 1)
    return abs(step) * jnp.clip(factor, _MOST_SHORTENING, _LEAST_SHORTENING)

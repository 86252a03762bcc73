"""Attitude, its dynamics and its control, in SI units: m, kg m², N m, rad and s.

A quaternion is (w, x, y, z). It, and its matrix, turn body components into those of the reference
frame. Rates, torques and inertias are on body axes. Orbital states stay in km and km/s.
"""

from jaxorbit.attitude._control import (
    Gains,
    QuaternionFeedback,
    Response,
    pd_gains,
    pd_response,
)
from jaxorbit.attitude._dumping import Dump, Torquers, momentum_dump, torquer_moment
from jaxorbit.attitude._dynamics import Trajectory, angular_acceleration, propagate
from jaxorbit.attitude._free import Coning, FreeMotion, coning, free_motion, free_rates
from jaxorbit.attitude._gyros import Gyros, GyroSlew
from jaxorbit.attitude._inertia import (
    MassProperties,
    Principal,
    box_inertia,
    composite,
    cylinder_inertia,
    energy,
    momentum,
    principal_axes,
    sphere_inertia,
)
from jaxorbit.attitude._jets import BangBang, JetHistory, bang_bang, jet_slew, nutation_control
from jaxorbit.attitude._rotations import (
    conjugate,
    from_euler,
    from_matrix,
    from_rotation_vector,
    multiply,
    rotate,
    to_euler,
    to_matrix,
    to_rotation_vector,
)
from jaxorbit.attitude._stability import (
    Libration,
    SettledSpin,
    SpinStability,
    libration,
    settled_spin,
    spin_stability,
)
from jaxorbit.attitude._torques import (
    Disturbances,
    Environment,
    aerodynamic_torque,
    dipole_field,
    gravity_gradient_torque,
    solar_torque,
)
from jaxorbit.attitude._wheel import Holding, Wheel, WheelSlew, inertia_from_spin_up

__all__ = [
    "BangBang",
    "Coning",
    "Disturbances",
    "Dump",
    "Environment",
    "FreeMotion",
    "Gains",
    "GyroSlew",
    "Gyros",
    "Holding",
    "JetHistory",
    "Libration",
    "MassProperties",
    "Principal",
    "QuaternionFeedback",
    "Response",
    "SettledSpin",
    "SpinStability",
    "Torquers",
    "Trajectory",
    "Wheel",
    "WheelSlew",
    "aerodynamic_torque",
    "angular_acceleration",
    "bang_bang",
    "box_inertia",
    "composite",
    "coning",
    "conjugate",
    "cylinder_inertia",
    "dipole_field",
    "energy",
    "free_motion",
    "free_rates",
    "from_euler",
    "from_matrix",
    "from_rotation_vector",
    "gravity_gradient_torque",
    "inertia_from_spin_up",
    "jet_slew",
    "libration",
    "momentum",
    "momentum_dump",
    "multiply",
    "nutation_control",
    "pd_gains",
    "pd_response",
    "principal_axes",
    "propagate",
    "rotate",
    "settled_spin",
    "solar_torque",
    "sphere_inertia",
    "spin_stability",
    "to_euler",
    "to_matrix",
    "to_rotation_vector",
    "torquer_moment",
]

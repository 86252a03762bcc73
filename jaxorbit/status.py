"""The outcome of one member of a batch."""

from enum import IntEnum

__all__ = ["Status"]


class Status(IntEnum):
    """Why one member of a batch ended as it did.

    Results hold these as integers: compare with ``path.status == Status.IMPACT``, and read the
    cause and cure from ``Status(int(code)).message``. The numbers are stored in output files
    and never change.
    """

    OK = 0
    EVENT = 1
    IMPACT = 2
    STEP_LIMIT = 3
    NO_CONVERGENCE = 4
    OUT_OF_PROPELLANT = 5
    OUTSIDE_TABLE = 6
    INVALID_INPUT = 7
    EVENT_LIMIT = 8
    NO_SOLUTION = 9
    PLANE_UNDEFINED = 10
    DECAYED = 11
    BAD_ELEMENTS = 12
    SINGULAR = 13
    ITERATION_LIMIT = 14
    TIME_LIMIT = 15
    CANNOT_AVERAGE = 16
    POOR_FIT = 17
    NO_EVENT = 18

    @property
    def message(self) -> str:
        """The cause and, where there is one, the cure."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "Finished.",
    Status.EVENT: "Stopped at a terminal event; end_time and end_state say where.",
    Status.IMPACT: "Reached the surface (or min_altitude), or a third body; end_time says when.",
    Status.STEP_LIMIT: "Ran out of steps; raise max_steps or loosen rtol.",
    Status.NO_CONVERGENCE: (
        "An iteration did not converge; look for a singular or NaN force, shorten a fixed step, "
        "or start from a better guess."
    ),
    Status.OUT_OF_PROPELLANT: "The mass fell to the dry mass; shorten the burn or add propellant.",
    Status.OUTSIDE_TABLE: (
        "A time lies outside the data (Earth orientation, ephemeris or space weather); give newer "
        "data or, if the times are traced, Dynamics(window=(first, last))."
    ),
    Status.INVALID_INPUT: "An input is NaN, infinite or out of range.",
    Status.EVENT_LIMIT: "An event happened more often than it can be recorded; raise max_count.",
    Status.NO_SOLUTION: (
        "No solution was found for these inputs. A closed form has none; an optimiser could get "
        "no nearer to the constraints, so relax them or try another guess."
    ),
    Status.PLANE_UNDEFINED: "The positions are in line, so they fix no plane; pass normal=.",
    Status.DECAYED: "The satellite has decayed by this time; use a newer element set.",
    Status.BAD_ELEMENTS: "The mean elements left the range of the theory; use a newer set.",
    Status.SINGULAR: "The problem is singular here; change the time or the geometry a little.",
    Status.ITERATION_LIMIT: "Ran out of iterations; raise max_iterations, or go on from here.",
    Status.TIME_LIMIT: "Ran out of time; raise time_limit, or go on from here.",
    Status.CANNOT_AVERAGE: (
        "The orbit is open, reaches too near another body, or has a burn of under three "
        'revolutions; fly it with formulation="cartesian".'
    ),
    Status.POOR_FIT: (
        "The best orbit that was found is far from the observations; start from a nearer guess, "
        "and check that they are of one object, with the right dates, frames and units."
    ),
    Status.NO_EVENT: (
        "The event that a step waits for did not come; check that the orbit reaches it, or give "
        "the step a duration or the mission an end."
    ),
}

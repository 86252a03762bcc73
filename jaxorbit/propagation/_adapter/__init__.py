"""The one place where forces and events, written for one point, become functions of lanes."""

from jaxorbit.atmosphere import Thermosphere
from jaxorbit.forces import Central, Drag, Force
from jaxorbit.propagation._adapter.methods import UserMethods, outline_of
from jaxorbit.propagation._adapter.term import Term
from jaxorbit.propagation._adapter.tuned import CentralTerm, ThermosphereDrag


def adapt(force: Force, center: str | None, traced: UserMethods | None = None) -> Term:
    """The force for the integrator. ``traced`` is used if it is still a trace of this force."""
    traced = UserMethods.of(force, center, traced)
    outline = outline_of(force, center) if traced is None else traced.outline
    if isinstance(force, Central):
        return CentralTerm(force, outline, traced)
    if traced is None and isinstance(force, Drag) and isinstance(force.atmosphere, Thermosphere):
        return ThermosphereDrag(force, outline, traced)
    return Term(force, outline, traced)

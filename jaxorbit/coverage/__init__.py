"""Design a constellation, and find what it covers."""

from jaxorbit.coverage._access import Contacts, access, contacts
from jaxorbit.coverage._design import (
    deploy,
    frozen,
    repeating_orbit,
    sun_synchronous,
    walker_delta,
    walker_star,
)
from jaxorbit.coverage._figures import Access, Summary
from jaxorbit.coverage._occultation import Eclipses, Links, eclipses, links
from jaxorbit.coverage._points import grid, polygons_of as polygons_of
from jaxorbit.coverage._repeat import RepeatingTrack, repeating_track
from jaxorbit.coverage._sampled import Dilution, dilution, smooth_share
from jaxorbit.coverage._seasons import Seasons, beta_angle, eclipse_seasons
from jaxorbit.coverage._sight import Cone, Horizon, Rectangle

__all__ = [
    "Access",
    "Cone",
    "Contacts",
    "Dilution",
    "Eclipses",
    "Horizon",
    "Links",
    "Rectangle",
    "RepeatingTrack",
    "Seasons",
    "Summary",
    "access",
    "beta_angle",
    "contacts",
    "deploy",
    "dilution",
    "eclipse_seasons",
    "eclipses",
    "frozen",
    "grid",
    "links",
    "repeating_orbit",
    "repeating_track",
    "smooth_share",
    "sun_synchronous",
    "walker_delta",
    "walker_star",
]

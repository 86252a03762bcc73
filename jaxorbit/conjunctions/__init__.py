"""Close approaches: find them in a catalog, weigh their risk, and plan a way round them."""

from jaxorbit.conjunctions._approach import Approach, closest_approach
from jaxorbit.conjunctions._avoid import Avoidance, Encounter, avoid
from jaxorbit.conjunctions._flux import Estimate, probability_3d
from jaxorbit.conjunctions._probability import Probability, greatest_probability, probability
from jaxorbit.conjunctions._risks import Risks
from jaxorbit.conjunctions._sampling import monte_carlo
from jaxorbit.conjunctions._screen import (
    Found as Found,
    Search as Search,
    joined as joined,
    lost_notice as lost_notice,
    screen,
)
from jaxorbit.conjunctions._screening import Edges, Lost, Screening

__all__ = [
    "Approach",
    "Avoidance",
    "Edges",
    "Encounter",
    "Estimate",
    "Lost",
    "Probability",
    "Risks",
    "Screening",
    "avoid",
    "closest_approach",
    "greatest_probability",
    "monte_carlo",
    "probability",
    "probability_3d",
    "screen",
]

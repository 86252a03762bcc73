"""Close approaches."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle, Ellipse

from jaxorbit._core.arguments import public
from jaxorbit._core.typing import Km
from jaxorbit.conjunctions import Probability, Risks, Screening
from jaxorbit.plot._axes import axes

_LEVELS = (1, 2, 3)  # standard deviations
_TRUE_SHAPE = 4.0  # the axes share a scale unless one would be this many times as long


@public
def encounter(risk: Probability, radius: Km, *, ax: Any = None) -> Any:
    """The encounter plane of one conjunction.

    It shows the combined body about the first object, and the error ellipses about the second.

    Args:
        risk: from ``conjunctions.probability``.
        radius: the sum of the two bodies' radii, km.
        ax: matplotlib axes; new ones by default.
    """
    if np.ndim(risk.status) or not risk.ok:
        raise ValueError("Draw one encounter that has a plane: jax.tree.map(lambda x: x[k], risk).")
    ax = axes(ax, (8.0, 5.5))
    miss, sigma = 1e3 * np.asarray(risk.miss)[::-1], 1e3 * np.asarray(risk.sigma)[::-1]
    body = 1e3 * float(radius)
    for level in _LEVELS[::-1]:
        label = "1, 2 and 3 σ" if level == 1 else None
        ax.add_patch(Ellipse(tuple(miss), *(2 * level * sigma), alpha=0.2, label=label))
    ax.add_patch(Circle((0, 0), body, color="tab:red", label=f"Both bodies, {body:g} m in radius"))
    ax.plot(0, 0, "+", color="black", label="First object")
    ax.plot(*miss, "o", color="tab:blue", label=f"Second object, {np.hypot(*miss):,.0f} m away")
    ax.autoscale_view()
    is_round = np.ptp(ax.get_xlim()) < _TRUE_SHAPE * np.ptp(ax.get_ylim())
    if is_round:
        ax.set_aspect("equal", adjustable="datalim")
    doubt = "" if risk.trusted else ", which is not to be trusted"
    ax.set_title(f"Encounter plane: probability {float(risk.value):.2e}{doubt}")
    ax.set_xlabel("Along the longer axis of the error (m)")
    ax.set_ylabel("Along the shorter axis (m)" + ("" if is_round else ", stretched"))
    ax.figure.legend(loc="outside lower center", ncols=2)
    return ax


def approaches(found: Screening | Risks, *, ax: Any = None) -> Any:
    """The distance of every approach of ``conjunctions.screen`` against its time.

    Args:
        found: its result.
        ax: matplotlib axes; new ones by default.
    """
    ax = axes(ax, (8.0, 5.0))
    dots = ax.scatter(np.asarray(found.time) / 3600, found.distance, 12, np.asarray(found.speed))
    ax.figure.colorbar(dots, ax=ax, label="Relative speed (km/s)")
    ax.set(xlabel="Hours from the epoch", ylabel="Least distance (km)", ylim=(0, None))
    ax.set_title(f"{len(found.time):,} close approaches")
    return ax

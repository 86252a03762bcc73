"""The approaches of a screening, as conjunction data messages."""

import re
from typing import TYPE_CHECKING

import numpy as np

from jaxorbit.io._ccsds.cdm import Cdm, CdmObject

if TYPE_CHECKING:
    from jaxorbit.conjunctions import Risks

_INTERNATIONAL = re.compile(r"\d{4}-\d{3}[A-Z]{1,3}")
_UNTRUSTED = "The encounter is too slow or too curved for this probability to be trusted"


def _object(state: np.ndarray, covariance: np.ndarray, name: str, key: str) -> CdmObject:
    keywords = {"EPHEMERIS_NAME": name or key or "UNKNOWN"}
    if _INTERNATIONAL.fullmatch(key):
        keywords["INTERNATIONAL_DESIGNATOR"] = key
    return CdmObject(state, covariance, name, key, keywords)


def cdms_of(risks: "Risks") -> list[Cdm]:
    """A message for each approach at which both objects have a covariance, for ``write_cdm``.

    Args:
        risks: the result of ``conjunctions.screen`` with a ``radius``.

    Returns:
        The messages in order of time: one for each row that is not ``is_greatest``.
    """
    if not hasattr(risks, "is_greatest"):
        raise TypeError("cdms_of takes the result of conjunctions.screen(..., radius=...).")
    columns = risks.time, risks.states, risks.covariances, risks.probability
    times, states, covariances, probabilities = map(np.asarray, columns)
    messages = []
    for row in np.flatnonzero(~risks.is_greatest):
        pair = risks.first[row], risks.second[row]
        first, second = (
            _object(states[row, k], covariances[row, k], risks.names[own], risks.ids[own])
            for k, own in enumerate(pair)
        )
        epoch = risks.epoch + times[row]
        labels = [risks.ids[own].replace("UNKNOWN", "") or risks.names[own] or own for own in pair]
        date = re.sub("[-:]", "", str(epoch.iso(digits=0)))
        keywords = {"MESSAGE_ID": re.sub(r"[^\w-]", "_", f"{labels[0]}_{labels[1]}_{date}")}
        stated = float(probabilities[row]) if np.isfinite(probabilities[row]) else None
        if stated is not None:
            keywords["COLLISION_PROBABILITY_METHOD"] = "FOSTER-1992"
        comments = () if risks.trusted[row] else (_UNTRUSTED,)
        summary = risks.radius, stated, risks.center, keywords, comments
        messages.append(Cdm(epoch, first, second, *summary))
    return messages

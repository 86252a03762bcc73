"""A penalty that keeps the nodes outside the two bodies."""

from typing import NamedTuple

import numpy as np

from jaxorbit.threebody._low_thrust.problem import Problems
from jaxorbit.threebody._low_thrust.segments import offsets

_CLEARANCE = 1.05  # of a body's radius, since the path between two nodes may be lower
_CURVATURE = 30.0  # over the local speed


class Surfaces(NamedTuple):
    problems: Problems
    speeds: np.ndarray  # (rows, nodes), which weigh the penalty

    def _depths(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each node is within a clearance, as a share of it; and the gradient outwards."""
        away = offsets(nodes, self.problems.ratio[:, None])
        distances = np.linalg.norm(away, axis=-1)
        # The ends themselves may be nearer than the clearance.
        floors = np.minimum(_CLEARANCE * self.problems.radii, distances[:, [0, -1]].min(axis=1))
        depths = np.maximum(1 - distances / np.maximum(floors[:, None], 1e-300), 0.0)
        outward = np.sum((depths > 0)[..., None] * away / distances[..., None] ** 2, axis=-2)
        return depths.sum(axis=-1), outward

    def cost(self, nodes: np.ndarray) -> np.ndarray:
        return _CURVATURE * np.sum(self.speeds * self._depths(nodes)[0] ** 2, axis=1) / 2

    def gradient(self, nodes: np.ndarray) -> np.ndarray:
        depths, outward = self._depths(nodes)
        gradient = np.zeros_like(nodes)
        gradient[..., :3] = -_CURVATURE * (self.speeds * depths)[..., None] * outward
        return gradient

    def stiffened(self, nodes: np.ndarray, freedom: np.ndarray) -> np.ndarray:
        """An inverse curvature ``(..., 3, 3)``, with the penalty's added (Sherman-Morrison)."""
        outward = self._depths(nodes)[1][..., None]
        along = freedom @ outward
        divisor = 1 / (_CURVATURE * self.speeds[..., None, None]) + outward.mT @ along
        return freedom - along @ along.mT / divisor

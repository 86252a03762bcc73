"""Simulate the inputs of the tutorial docs/tutorials/operations.md.

Three satellites are seen with 3 m of noise.
The second makes a burn. A piece of debris is put on a course that passes close to it next day.
"""

from pathlib import Path

import numpy as np

import jaxorbit as jo
from jaxorbit import forces

FOLDER = Path(__file__).parents[1] / "docs" / "tutorials" / "operations"
EPOCH = jo.Epoch("2026-03-01")
NAMES = ("ALDER", "BIRCH", "CEDAR")
BURN_TIME, BURN = 3 * 3600 + 134.0, np.array([0.004, 0.118, -0.006]) / 1e3
MEETING = 20 * 3600.0
NOISE = 3e-3  # km


def main() -> None:
    rng = np.random.default_rng(1)
    gravity = jo.Dynamics(forces.Gravity(8), epoch=EPOCH)
    burn = forces.Impulse(np.outer([0, 1, 0], BURN), BURN_TIME, frame="RTN")
    orbits = jo.elements.Classical(7150.0, 0.001, 1.72, 0.4, 1.0, np.radians([0, 120, 240]))
    times = np.append(np.arange(0.0, 6 * 3600 + 1, 300.0), MEETING)
    states = np.array(jo.propagate(gravity.with_forces(burn), orbits, times).states)

    dates = EPOCH + times[:-1]
    fixes = np.array(jo.frames.transform(states[:, :-1, :3], "GCRF", "ITRF", dates))
    fixes += rng.normal(0.0, NOISE, fixes.shape)
    lines = ["# Simulated fixes", "# frame: ITRF", "name,epoch,x [km],y [km],z [km]"]
    for name, rows in zip(NAMES, fixes, strict=True):
        for date, (x, y, z) in zip(dates.iso(digits=0), rows, strict=True):
            lines.append(f"{name},{date},{x:.4f},{y:.4f},{z:.4f}")
    (FOLDER / "fixes.csv").write_text("\n".join(lines) + "\n")

    ours = states[1, -1]
    radial, transverse, normal = np.array(jo.frames.rtn(ours))
    speed = np.linalg.norm(ours[3:])
    velocity = 1.004 * speed * (np.cos(2.0) * transverse + np.sin(2.0) * normal)
    theirs = np.r_[ours[:3] + 0.02 * radial + 0.06 * transverse, velocity]
    start = np.array(jo.propagate(gravity, theirs, times[-2], start=MEETING).states)
    covariance = np.diag([0.01, 0.05, 0.02, 5e-5, 1e-5, 2e-5]) ** 2
    # As in any fit, the errors hide each other's effect on the period.
    covariance[0, 4] = covariance[4, 0] = -0.98 * 0.01 * 1e-5
    covariance[1, 3] = covariance[3, 1] = -0.98 * 0.05 * 5e-5
    labels = "DEBRIS", "99001", "earth", "GCRF"
    debris = jo.io.Opm(*labels, dates[-1], start, covariance=covariance, covariance_frame="RTN")
    jo.io.write_opm(FOLDER / "debris.opm", debris)


if __name__ == "__main__":
    main()

"""To Mars on a solar-electric engine: the launch date, the flight time and the steering."""

import jaxorbit as jo
from jaxorbit import optimize
from jaxorbit.constants import AU, DAY, SUN_MU

sun = jo.Dynamics(jo.forces.PointMass(SUN_MU), epoch="2026-01-01")
plan = optimize.low_thrust(
    sun,
    optimize.Moving("earth"),
    target=optimize.Moving("mars"),
    start=optimize.Between("2026-06-01", "2027-06-01"),
    duration=optimize.Between(250 * DAY, 400 * DAY),
    excess_speed=2.0,
    mass=1000.0,
    force=0.3,
    isp=3000.0,
    full_power_within=AU,
)
print(plan)
burn = plan.burns[0]
print(f"Launch on {(sun.epoch + burn.start).iso(digits=0)}, for {burn.duration / DAY:.0f} days")
jo.plot.plan(plan)[0].figure.savefig("solar-electric.png")
assert plan.ok

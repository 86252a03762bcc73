"""Run the benchmarks, each in a fresh process: python benchmarks/run.py [name ...]"""

import importlib
import os
import subprocess
import sys

# name: (module, whether it is held to one core)
BENCHMARKS = {
    "accuracy": ("accuracy", False),
    "j2": ("peers", True),
    "harmonics": ("peers", True),
    "full_model": ("peers", True),
    "gradient": ("peers", True),
    "degrees": ("costs", True),
    "catalog": ("waits", False),
    "kernels": ("kernels", True),
    "beside_release": ("release", True),
    "stragglers": ("costs", True),
    "derivatives": ("costs", True),
    "catalog_accuracy": ("costs", False),
    "batch_sizes": ("costs", False),
    "a100": ("a100", False),
    "cores": ("scale", False),
    "combinations": ("waits", False),
    "empty_cache": ("waits", False),
    "repeated": ("waits", True),
    "interpreter": ("waits", True),
    "changes": ("waits", False),
    "large_jobs": ("scale", False),
    "reading": ("reading", False),
    "sgp4": ("closed_forms", True),
    "lambert": ("closed_forms", True),
    "porkchop": ("closed_forms", False),
    "screening": ("screening", True),
    "screening_a_week": ("screening", False),
    "screening_ten_times": ("screening", False),
    "fleet": ("operations", False),
    "operators_day": ("operations", False),
    "access": ("constellations", True),
    "access_more_satellites": ("constellations", True),
    "access_more_points": ("constellations", True),
    "averaged": ("long_term", True),
    "averaged_against_full": ("long_term", True),
    "lifetimes": ("long_term", False),
    "station_keeping": ("missions", True),
    "manifolds": ("cislunar", True),
    "standard": ("transfers", False),
    "second_cassini": ("transfers", False),
    "drawn_impulsive": ("transfers", False),
    "drawn_low_thrust": ("transfers", False),
    "beside_casadi": ("transfers", False),
    "tops": ("tops", False),
    "confirmed_by_casadi": ("tops", False),
    "long_gradient": ("optimizers", True),
}
COLD = ("waits", "scale", "constellations", "transfers", "operations")


def main(names):
    if names[:1] == ["--here"]:
        module, one_core = BENCHMARKS[names[1]]
        if module == "a100":
            os.environ["JAXORBIT_BRANCHES"] = "gpu"
        if module not in COLD:  # a warm time is that of the compiled programs
            os.environ["JAXORBIT_INTERPRETER"] = "0"
        if one_core and hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        return getattr(importlib.import_module(module), names[1])()
    if unknown := set(names) - set(BENCHMARKS):
        return f"Unknown benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}."
    failed = False
    for name in names or BENCHMARKS:
        print(name, flush=True)
        failed |= subprocess.run([sys.executable, __file__, "--here", name]).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

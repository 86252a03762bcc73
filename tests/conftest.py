import os

from hypothesis import settings

# Compilation is nearly all of the suite's time, and XLA's older CPU emitters halve it. Set
# JAXORBIT_TEST_DEFAULT_XLA=1, as CI does for the slow tests, to compile as users do.
if not os.environ.get("JAXORBIT_TEST_DEFAULT_XLA"):
    os.environ["XLA_FLAGS"] = (
        "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0"
    )
os.environ["MPLBACKEND"] = "Agg"

import jaxorbit  # noqa: E402, F401  (turns on float64 before any test imports JAX)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

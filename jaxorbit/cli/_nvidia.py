"""What NVIDIA's driver says of this machine's GPUs. Asking it does not start JAX."""

import contextlib
import subprocess
from typing import NamedTuple

_QUERY = ["nvidia-smi", "--query-gpu=driver_version,compute_cap", "--format=csv,noheader"]
_PATIENCE = 30.0  # s
# The oldest driver and the lowest compute capability that each of JAX's extras supports.
_EXTRAS = {"cuda13": (580, 7.5), "cuda12": (525, 5.2)}


class Card(NamedTuple):
    driver: int  # the major version
    capability: float


def cards() -> list[Card] | None:
    """None if there is no driver. One that fails, or is too old for the query, shows no card."""
    try:
        answer = subprocess.run(_QUERY, capture_output=True, text=True, timeout=_PATIENCE).stdout
    except subprocess.TimeoutExpired:
        return []
    except OSError:
        return None
    found = []
    for line in answer.splitlines():
        with contextlib.suppress(ValueError):
            driver, capability = line.split(",")
            found.append(Card(int(driver.partition(".")[0]), float(capability)))
    return found


def advice(system: str, found: list[Card]) -> str:
    """How to get JAX to use these cards."""
    if system == "Windows":
        return "JAX has no CUDA for Windows itself; install jaxorbit inside WSL 2."
    if system != "Linux":
        return "JAX has CUDA only for Linux."
    oldest_driver, lowest_capability = _EXTRAS["cuda12"]
    if not found:
        return f"nvidia-smi shows no card; install a driver of version {oldest_driver} or later."
    driver, capability = map(min, zip(*found, strict=True))
    for extra, (least_driver, least_capability) in _EXTRAS.items():
        if driver >= least_driver and capability >= least_capability:
            return f"Install jaxorbit[{extra}]."
    if capability < lowest_capability:
        return (
            f"JAX needs a compute capability of {lowest_capability}, and a card has {capability}."
        )
    return f"JAX needs a driver of version {oldest_driver} or later, and this is {driver}."

"""The processor, and the cores and the memory that this process may use."""

import contextlib
import ctypes
import functools
import math
import os
import platform
import subprocess
from collections.abc import Iterator
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_threads: int | None = None


@functools.cache
def processor() -> str:
    """Its model, and on Linux its instruction sets."""
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as file:
            first = file.read(2**14).partition("\n\n")[0].splitlines()
        return str([x for x in first if x.startswith(("model", "flags", "Features", "CPU "))])
    except OSError:
        return str([platform.system(), platform.machine(), _model_name()])


def _model_name() -> str:
    """On Windows ``platform`` gives the model, but on macOS only the architecture."""
    if platform.system() == "Darwin":
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.check_output(command, text=True).strip()
    return platform.processor()


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and those around it, of version 2 and 1."""
    own = [""]
    with contextlib.suppress(OSError):
        entries = (line.split(":", 2) for line in _MEMBERSHIP.read_text("ascii").splitlines())
        own += [path for _, names, path in entries if not names or controller in names.split(",")]
    for path in map(Path, (path.strip("/") for path in own)):
        for root in (_CGROUPS, _CGROUPS / controller):
            yield from (root / folder for folder in (path, *path.parents))


def _limit(folder: Path, *names: str) -> float:
    """The number in the files, or the ratio of the two in them; infinite if there is no limit."""
    try:
        values = [int(word) for name in names for word in (folder / name).read_bytes().split()]
        return values[0] / math.prod(values[1:]) if values[0] > 0 else math.inf
    except (OSError, ValueError, IndexError, ZeroDivisionError):  # "max" is not a number
        return math.inf


@functools.cache
def _available_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    files = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    quota = min(_limit(folder, *names) for folder in _groups("cpu") for names in files)
    return max(1, math.ceil(min(allowed or 1, quota)))


def threads() -> int:
    """How many threads a batch runs on.

    Returns:
        The count given to ``set_threads``, or else in the variable JAXORBIT_THREADS, or else the
        cores that the process's affinity and its container allow.
    """
    if _threads:
        return _threads
    if text := os.environ.get("JAXORBIT_THREADS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"JAXORBIT_THREADS must be a whole number from 1 up; it is {text!r}.")
        return int(text)
    return _available_cores()


def set_threads(count: int | None) -> None:
    """Choose how many threads a batch runs on from now on.

    Args:
        count: of threads; None goes back to the default.
    """
    global _threads
    if count is not None and (isinstance(count, bool) or count != int(count) or count < 1):
        raise ValueError(f"The thread count must be a whole number from 1 up; got {count!r}.")
    _threads = count and int(count)


def _address_space() -> float:
    """The bytes that ``ulimit -v`` allows."""
    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _physical_memory() -> float:
    if platform.system() == "Windows":
        kilobytes = ctypes.c_ulonglong()
        system = ctypes.windll.kernel32  # type: ignore[attr-defined]
        is_known = system.GetPhysicallyInstalledSystemMemory(ctypes.pointer(kilobytes))
        return 1024 * kilobytes.value if is_known else math.inf
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return math.inf


@functools.cache
def host_memory() -> float:
    """Bytes: the least of the machine's, its container's and the process's, if any is known."""
    files = ("memory.max", "memory.limit_in_bytes")
    limits = [_limit(folder, name) for folder in _groups("memory") for name in files]
    return min(_physical_memory(), _address_space(), *limits)

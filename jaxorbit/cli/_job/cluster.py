"""This process's place among those that share a job, and its share of its machine's GPUs."""

import os
import re
from typing import NamedTuple

import jax

from jaxorbit._core.backend.placement import take_memory_as_needed
from jaxorbit.cli import _nvidia
from jaxorbit.cli._job.options import Options


class _Launcher(NamedTuple):
    """The names of its variables. The local ones count the ranks on one machine."""

    rank: str
    size: str
    local_rank: str
    local_size: str


# MPI comes first, since mpirun may itself run under Slurm.
_OPEN_MPI = _Launcher(
    *(f"OMPI_COMM_WORLD_{x}" for x in ("RANK", "SIZE", "LOCAL_RANK", "LOCAL_SIZE"))
)
_MPICH = _Launcher("PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID", "MPI_LOCALNRANKS")
_SLURM = _Launcher(
    "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID", "SLURM_STEP_TASKS_PER_NODE"
)


def _slurm_tasks_here() -> int:
    """Slurm lists the tasks of each node, as in "2(x3),1". Without the list, all are here."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get(_SLURM.local_size, ""))
    counts = [int(tasks) for tasks, nodes in groups for _ in range(int(nodes or 1))]
    node = int(os.environ.get("SLURM_NODEID", 0))
    return counts[node] if node < len(counts) else int(os.environ.get(_SLURM.size, 1))


def _slurm_binds_gpus() -> bool:
    """Whether each task already sees only its own."""
    per_task = os.environ.get("SLURM_TRES_PER_TASK", "") + os.environ.get("SLURM_TRES_BIND", "")
    is_bound = os.environ.get("SLURM_GPU_BIND", "none") != "none"
    return (
        is_bound
        or "SLURM_GPUS_PER_TASK" in os.environ
        or ("gpu" in per_task and "none" not in per_task)
    )


def _visible_gpus() -> int:
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return len(_nvidia.cards() or ()) if listed is None else len(re.findall(r"[^,\s]+", listed))


def gpus_of(rank: int, ranks: int, gpus: int) -> range:
    """Their places among the visible ones. With too few, neighbouring ranks share one."""
    first = rank * gpus // ranks
    return range(first, max(first + 1, (rank + 1) * gpus // ranks))


def _take_gpus(launcher: _Launcher) -> None:
    if launcher is not _SLURM and launcher.local_rank in os.environ:
        rank = int(os.environ[launcher.local_rank])
        ranks = int(os.environ.get(launcher.local_size) or os.environ[launcher.size])
    elif _SLURM.local_rank in os.environ and not _slurm_binds_gpus():  # srun starts MPI's ranks too
        rank, ranks = int(os.environ[_SLURM.local_rank]), _slurm_tasks_here()
    else:
        return
    if not (gpus := _visible_gpus()):
        return
    ranks = max(ranks, rank + 1)
    own = gpus_of(rank, ranks, gpus)
    jax.config.update("jax_cuda_visible_devices", ",".join(map(str, own)))
    if sum(gpus_of(other, ranks, gpus) == own for other in range(ranks)) > 1:
        take_memory_as_needed(os.environ)


def _launched() -> tuple[int, int] | None:
    for launcher in (_OPEN_MPI, _MPICH, _SLURM):
        if launcher.rank in os.environ and launcher.size in os.environ:
            _take_gpus(launcher)
            return int(os.environ[launcher.rank]), int(os.environ[launcher.size])
    return None


def _meet_at(coordinator: str) -> None:
    address, *numbers = coordinator.split(",")
    if not (
        len(numbers) == 2 and all(map(str.isdecimal, numbers)) and int(numbers[1]) < int(numbers[0])
    ):
        raise ValueError(
            "--coordinator takes host:port,processes,index, with the index counted from 0."
        )
    jax.distributed.initialize(
        address, int(numbers[0]), int(numbers[1]), coordinator_bind_address=address
    )


def join(options: Options) -> tuple[int, int]:
    """This process's index, and how many there are."""
    if not (options.distributed or options.coordinator):
        return 0, 1
    # The processes exchange no arrays. So they need no collectives, nor to meet at all.
    if not options.coordinator and (place := _launched()):
        return place
    jax.config.update("jax_cpu_collectives_implementation", None)
    if options.coordinator:
        _meet_at(options.coordinator)
    else:
        try:
            jax.distributed.initialize()
        except ValueError:
            raise ValueError(
                "No Slurm or MPI launch was detected; start one, or pass --coordinator."
            ) from None
    return jax.process_index(), jax.process_count()

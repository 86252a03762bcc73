"""This process's place among those that share a job."""

import os

import jax

from jaxorbit.cli._job.options import Options

# The variables for a process's rank, the count of ranks, and its rank on its own machine. MPI comes
# first, since mpirun may itself run under Slurm.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"),
    ("PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID"),
)


def _take_one_gpu(local_rank: str | None) -> None:
    """Unless the launcher has already left this process only one."""
    if local_rank and "," in os.environ.get("CUDA_VISIBLE_DEVICES", ","):
        jax.config.update("jax_cuda_visible_devices", local_rank)


def _launched() -> tuple[int, int] | None:
    for rank, size, local_rank in _LAUNCHERS:
        if rank in os.environ and size in os.environ:
            _take_one_gpu(os.environ.get(local_rank) or os.environ.get("SLURM_LOCALID"))
            return int(os.environ[rank]), int(os.environ[size])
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

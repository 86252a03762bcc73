"""Whole loops as CUDA graphs, so that a GPU does not wait for the host at each turn.

It is not XLA's default, and has had crashes. So JAXORBIT_CUDA_GRAPHS=1 asks for it. This module
does not import JAX.
"""

import os

VARIABLE = "JAXORBIT_CUDA_GRAPHS"
_OPTION = "xla_gpu_enable_command_buffer"
_COMMANDS = "FUSION,CUBLAS,CUBLASLT,CUDNN,CUSTOM_CALL,CONDITIONAL,WHILE"
_FLAG = f"--{_OPTION}={_COMMANDS}"
_ANSWERS = {"": False, "0": False, "off": False, "1": True, "on": True}


def are_wanted() -> bool:
    text = os.environ.get(VARIABLE, "").strip().lower()
    if text not in _ANSWERS:
        raise ValueError(f"{VARIABLE} must be 1 or 0, or unset; it is {text!r}.")
    return _ANSWERS[text]


def options() -> dict[str, str]:
    """For the GPU's compiler."""
    is_users = _OPTION in _other_flags()
    return {_OPTION: _COMMANDS} if are_wanted() and not is_users else {}


def _other_flags() -> str:
    return os.environ.get("XLA_FLAGS", "").replace(_FLAG, "").strip()


def extend_to_all_programs() -> None:
    """So that a flight in the user's ``jit`` is covered too. XLA reads its flags as it starts."""
    if options():
        os.environ["XLA_FLAGS"] = f"{_other_flags()} {_FLAG}".strip()


def environment(wanted: bool) -> dict[str, str]:
    """For another process, which has them or not."""
    return os.environ | {VARIABLE: str(int(wanted)), "XLA_FLAGS": _other_flags()}

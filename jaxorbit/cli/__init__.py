"""The ``jaxorbit`` command. JAX is imported only once a command runs, so that help is instant."""

from jaxorbit.cli._app import main

__all__ = ["main"]

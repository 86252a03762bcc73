"""One module for each command. None imports JAX until it runs, so that help is instant."""

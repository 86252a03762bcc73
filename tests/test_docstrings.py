"""Every public name is described in full, and the examples in the descriptions hold."""

import doctest
import inspect

import jax.numpy as jnp
import numpy as np
import pytest
from public_api import omissions, public_things

import jaxorbit as jo

THINGS = public_things()
EXAMPLES = [name for name, thing in THINGS.items() if ">>>" in (thing.__doc__ or "")]


def owner_of(name):
    kind = THINGS.get(name.rpartition(".")[0])
    return jo.forces.Force if kind and issubclass(kind, jo.forces.Force) else None


def test_every_parameter_is_described_and_nothing_is_filler():
    found = {name: omissions(thing, owner_of(name)) for name, thing in THINGS.items()}
    lacking = {name: missing for name, missing in found.items() if missing}
    assert len(THINGS) > 450 and not lacking


def test_an_omission_is_noticed():
    def function(a, b, c) -> float:
        """Words.

        Args:
            a: km.
            c: the same.

        Returns:
            The result.
        """

    assert omissions(function) == ["b", "filler: c", "filler: The result."]


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"jo": jo, "np": np, "jnp": jnp}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(THINGS[name]), names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed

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


def test_every_parameter_and_result_is_described():
    lacking = {name: missing for name, thing in THINGS.items() if (missing := omissions(thing))}
    assert len(THINGS) > 450 and not lacking


def test_an_omission_is_noticed():
    def function(a, b) -> float:
        """Words.

        Args:
            a: km.
        """

    assert omissions(function) == ["b", "Returns"]


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"jo": jo, "np": np, "jnp": jnp}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(THINGS[name]), names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed

"""The architecture page's account of one call is the real stack."""

import re
import traceback
from pathlib import Path

import pytest
from reference import EPOCH, LEO

import jaxorbit as jo
from jaxorbit._core.backend.xla import fusion

PAGE = Path(__file__).parents[2] / "docs/architecture.md"
PACKAGE = Path(jo.__file__).parent


class Reached(Exception):
    pass


def test_propagate_reaches_the_gravity_sum_through_the_frames_on_the_page(monkeypatch):
    def stop(*_):
        raise Reached([(Path(x.filename), x.name) for x in traceback.extract_stack()])

    if not fusion.hints_work():
        pytest.skip("the page shows the stack with the compiler's hints")
    monkeypatch.setenv("JAXORBIT_INTERPRETER", "0")
    monkeypatch.setattr("jaxorbit.gravity._harmonics._turned", stop)
    with pytest.raises(Reached) as reached:
        jo.propagate(jo.Dynamics(jo.forces.Gravity(3, 1), epoch=EPOCH), LEO, 60.0)
    ours = [(path, name) for path, name in reached.value.args[0] if PACKAGE in path.parents]
    rows = re.findall(r"(?m)^\| \d+ \| `(\S+)` \| `(\w+)` \|", PAGE.read_text())
    assert ours == [(PACKAGE / path, name) for path, name in rows] and len(rows) <= 20

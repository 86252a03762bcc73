"""Programs and files made with a release keep working. Each JSON file here lists one release."""

import enum
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pytest
import typer

import jaxorbit as jo
from jaxorbit.cli._app import app

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in HERE.glob("*.json")}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def find(name):
    """The object of this dotted name, or None for a field that only instances have."""
    *path, last = name.split(".")[1:]
    owner = jo
    for part in path:
        owner = getattr(owner, part)
    if not hasattr(owner, last) and last in getattr(owner, "__dataclass_fields__", ()):
        return None
    return getattr(owner, last)


def incompatibilities(function, released):
    """The ways in which a call that fitted the ``released`` parameters could now fail."""
    now = {name: p for name, p in inspect.signature(function).parameters.items() if name != "_"}
    order = [name for name, p in now.items() if p.kind.name in POSITIONAL]
    before = [name for name, kind, _ in released if kind in POSITIONAL]
    if order[: len(before)] != before:
        yield f"the order was {before}"
    for name, kind, optional in released:
        if kind.startswith("VAR"):
            if kind not in [p.kind.name for p in now.values()]:
                yield f"*{name} is gone"
        elif name not in now or now[name].kind.name == "POSITIONAL_ONLY" != kind:
            yield f"{name} is gone"
        elif optional and now[name].default is inspect.Parameter.empty:
            yield f"{name} lost its default"
    old = [name for name, _, _ in released]
    for name, p in now.items():
        if name not in old and p.default is p.empty and not p.kind.name.startswith("VAR"):
            yield f"{name} is new and has no default"


def test_the_check_notices_a_break():
    released = [["a", "POSITIONAL_OR_KEYWORD", False], ["b", "KEYWORD_ONLY", True]]
    assert not list(incompatibilities(lambda a, c=0, *, b=1: 0, released))
    for broken in (lambda c, a, b=1: 0, lambda a: 0, lambda a, b: 0, lambda a, c, b=1: 0):
        assert list(incompatibilities(broken, released))


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_parameters(release):
    names = {name: p for name, p in RELEASES[release].items() if name.startswith("jo.")}
    problems = {}
    for name, released in names.items():
        thing = find(name)
        is_enum = isinstance(thing, enum.EnumType)  # whose signature is Python's
        if released and not is_enum and (found := list(incompatibilities(thing, released))):
            problems[name] = found
        if released and inspect.isclass(thing) and issubclass(thing, tuple):  # callers unpack it
            assert list(thing._fields) == [field for field, _, _ in released], name
    assert len(names) > 1000 and not problems


@pytest.mark.parametrize("release", RELEASES)
def test_commands_and_flags(release):
    lines = [name.split()[1:] for name in RELEASES[release] if name.startswith("jaxorbit ")]
    assert len(lines) > 100
    for *words, flag in lines:
        command = typer.main.get_command(app)
        for word in words:
            command = command.commands[word]
        flags = [name for p in command.params for name in (*p.opts, *p.secondary_opts)]
        assert flag in [*flags, "--help"], (words, flag)


def test_format_1_opens_whole():
    with np.load(HERE / "format1.npz") as stored:
        states, times, epoch = stored["states"], stored["times"], jo.Epoch(str(stored["epoch"]))
    table = jo.io.read_states(HERE / "format1.csv")
    np.testing.assert_allclose(table.states, states.reshape(-1, 6), atol=1e-9)
    np.testing.assert_array_equal(table.epoch - epoch, np.tile(times, 3))
    assert (table.ids[4], table.names[4], table.center) == ("2", "WALKER-2", "earth")
    (ephemeris,) = jo.io.read_oem(HERE / "format1.oem")
    assert (ephemeris.name, len(ephemeris.times)) == ("WALKER-1", 13)
    np.testing.assert_allclose(ephemeris.at(epoch + times), states[0], atol=1e-6)


@pytest.mark.filterwarnings("error::jaxorbit.JaxorbitWarning")
def test_what_afd66d3_wrote_opens_whole():
    folder = HERE / "afd66d3"
    with np.load(folder / "flight.npz") as stored:
        states, times, epoch = stored["states"], stored["times"], jo.Epoch(str(stored["epoch"]))
    for name in ("flight.npz", "flight.csv", "flight.oem"):
        segments = jo.io.read_ephemerides(folder / name)
        found = jo.ephemeris.interpolate(segments, epoch + times)
        np.testing.assert_allclose(found, states[0], atol=1e-6)
        assert [segment.mean for segment in segments] == [False, False]

    def stated(name, *keys):
        text = (folder / name).read_text()
        return [float(re.search(rf"(?m)^(?:COMMENT )?{key} += (\S+)", text)[1]) for key in keys]

    opm = jo.io.read_opm(folder / "state.opm")
    assert [opm.state[0], opm.state[5]] == stated("state.opm", "X", "Z_DOT")
    sets = jo.io.read_elements(folder / "set.omm")
    assert [sets.e[0], sets.bstar[0]] == stated("set.omm", "ECCENTRICITY", "BSTAR")
    # That release passed over the operator's radius, and wrote the sum of the exclusion volumes.
    with pytest.warns(jo.JaxorbitWarning, match="6 m, is used, but is less than"):
        cdm = jo.io.read_cdm(folder / "message.cdm")
    found = [cdm.first.state[0], 1e3 * cdm.radius]
    assert found == pytest.approx(stated("message.cdm", "X", "HBR"))
    assert len(cdm.first.comments) == 2

"""The examples and the manual's code run, and what the manual names exists."""

import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

import jaxorbit as jo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), ROOT / "CONTRIBUTING.md"]
DECADES = ("lifetime_map.py", "graveyard.py", "long-flights.md", "lifetime.md")
MOSTLY_FLIGHT = ("constellation.py", "landing_footprint.py", *DECADES)  # they need optimised code


def blocks_of(page, language):
    return "".join(re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text()))


def code_of(page):
    return blocks_of(page, "python")


@pytest.mark.slow
@pytest.mark.parametrize(
    "source",
    [*sorted(ROOT.glob("examples/*.py")), *filter(code_of, PAGES)],
    ids=lambda source: source.name,
)
def test_it_runs_from_an_empty_folder(source, tmp_path):
    code = source.read_text() if source.suffix == ".py" else code_of(source)
    environment = dict(os.environ)
    if source.name in MOSTLY_FLIGHT:
        environment.pop("XLA_FLAGS", None)
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    if source.parent.name == "tutorials":
        assert result.stdout == blocks_of(source, "text")
        shown = re.findall(r"\]\((.*\.png)\)", source.read_text())
        assert sorted(path.name for path in tmp_path.glob("*.png")) == sorted(shown)


@pytest.mark.slow
def test_the_tutorial_of_commands_prints_what_it_shows(tmp_path):
    page = ROOT / "docs/tutorials/operations.md"
    shutil.copytree(page.with_suffix(""), tmp_path, dirs_exist_ok=True)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = ["bash", "-ec", blocks_of(page, "sh")]
    result = subprocess.run(
        script, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert result.returncode == 0 and "Warning" not in result.stderr, result.stderr
    number = r"(-?\d+\.\d+(?:e-\d+)?)"
    printed, shown = (re.split(number, text) for text in (result.stdout, blocks_of(page, "text")))
    assert [x.split() for x in printed[::2]] == [x.split() for x in shown[::2]]
    for ours, theirs in zip(printed[1::2], shown[1::2], strict=True):
        last_digit = 10.0 ** Decimal(theirs).as_tuple().exponent
        assert float(ours) == pytest.approx(float(theirs), rel=1e-3, abs=1.5 * last_digit)


def test_names_and_links_in_the_manual_exist():
    for page in PAGES:
        text = page.read_text()
        for target in re.findall(r"\]\(([^)#]+)", text):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
        for module, name in re.findall(r"`(?:jo\.)?([a-z0-9]+)\.([A-Za-z]\w*)", text):
            if (
                module in dir(jo)
                and inspect.ismodule(getattr(jo, module))
                and name not in ("md", "py", "json")
            ):
                assert name in importlib.import_module(f"jaxorbit.{module}").__all__, (
                    f"{page.name}: {module}.{name}"
                )

"""The examples and the manual's code run, and what the manual names exists."""

import importlib
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxorbit as jo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), ROOT / "CONTRIBUTING.md"]
DECADES = ("lifetime_map.py", "graveyard.py", "long-flights.md")
MOSTLY_FLIGHT = ("constellation.py", "landing_footprint.py", *DECADES)  # they need optimised code
TAKES_MINUTES = ("rendezvous.py", "gravity_assist.py", "avoid_collision.py", *DECADES)


def code_of(page):
    return "\n".join(
        re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    )


def marked(source):
    mark = pytest.mark.long if source.name in TAKES_MINUTES else pytest.mark.slow
    return pytest.param(source, id=source.name, marks=mark)


@pytest.mark.parametrize(
    "source", [*map(marked, [*sorted(ROOT.glob("examples/*.py")), *filter(code_of, PAGES)])]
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

"""Run tutorials, and rewrite their pictures and the output under each block of code.

Usage: python tools/tutorials.py docs/tutorials/gradient.md ...
"""

import contextlib
import io
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib

_BLOCK = re.compile(r"^(```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)
_COMMANDS = re.compile(_BLOCK.pattern.replace("python", "sh"), _BLOCK.flags)


def refresh_commands(page: Path) -> None:
    """For a tutorial of commands, whose inputs are in a folder with its name."""
    exports: list[str] = []

    def run(block: re.Match[str]) -> str:
        script = ["bash", "-ec", "\n".join([*exports, block[2]])]
        printed = subprocess.check_output(script, cwd=folder, text=True)
        exports.extend(re.findall("(?m)^export .*", block[2]))
        return f"{block[1]}\n```text\n{printed}```\n" if printed else block[1]

    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(page.with_suffix(""), folder, dirs_exist_ok=True)
        page.write_text(_COMMANDS.sub(run, page.read_text()))


def refresh(page: Path) -> None:
    if page.with_suffix("").is_dir():
        refresh_commands(page)
        return
    names: dict[str, Any] = {"__name__": "__main__"}

    def run(block: re.Match[str]) -> str:
        with contextlib.chdir(page.parent), contextlib.redirect_stdout(io.StringIO()) as output:
            exec(block[2], names)
        printed = output.getvalue()
        return f"{block[1]}\n```text\n{printed}```\n" if printed else block[1]

    page.write_text(_BLOCK.sub(run, page.read_text()))


if __name__ == "__main__":
    matplotlib.use("Agg")
    matplotlib.rcParams["savefig.dpi"] = 90
    for argument in sys.argv[1:]:
        refresh(Path(argument))

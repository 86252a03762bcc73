"""Run tutorials, and rewrite their pictures and the output under each block of code.

Usage: python tools/tutorials.py docs/tutorials/gradient.md ...
"""

import contextlib
import io
import re
import sys
from pathlib import Path
from typing import Any

import matplotlib

_BLOCK = re.compile(r"^(```python\n(.*?)^```\n)(\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def refresh(page: Path) -> None:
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

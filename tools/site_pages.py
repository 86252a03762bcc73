"""MkDocs hooks. They add the pages that are made from files outside docs/, and the reference."""

import ast
import inspect
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import jaxorbit as jo

ROOT = Path(__file__).parents[1]
COPIES = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "jaxorbit/data/README.md": "data.md",
}
MODULES = [name for name in dir(jo) if inspect.ismodule(getattr(jo, name))]
TOP_NAMES = [name for name in jo.__all__ if name not in MODULES]


def _examples() -> str:
    parts = ["# Examples\n\nEach is a whole program, in the folder `examples/`."]
    for path in sorted(ROOT.glob("examples/*.py")):
        code = path.read_text()
        summary = ast.get_docstring(ast.parse(code))
        parts.append(f"## {path.stem}\n\n{summary}\n\n```python\n{code}```")
    return "\n\n".join(parts)


def _reference() -> dict[str, str]:
    top = f"# jo\n\n::: jaxorbit\n    options:\n      members: {TOP_NAMES}\n"
    pages = {f"reference/{name}.md": f"# jo.{name}\n\n::: jaxorbit.{name}\n" for name in MODULES}
    pages["reference/constants.md"] += "    options:\n      show_if_no_docstring: true\n"
    return {"reference/jo.md": top} | pages


def on_config(config: MkDocsConfig) -> None:
    config.nav.insert(-1, {"Reference": list(_reference())})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = {page: (ROOT / source).read_text() for source, page in COPIES.items()}
    for page, text in (pages | _reference() | {"examples.md": _examples()}).items():
        files.append(File.generated(config, page, content=text))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Turn links that work in a clone into those that work on the site."""
    markdown = re.sub(r"\]\((?:\.\./)?examples/(\w+)\.py\)", r"](examples.md#\1)", markdown)
    markdown = markdown.replace("](examples)", "](examples.md)").replace("](docs/", "](")
    for source, page in COPIES.items():
        markdown = re.sub(rf"\]\((?:\.\./)?{re.escape(source)}", f"]({page}", markdown)
    return markdown

"""Three rules for import-linter, which pyproject.toml switches on."""

import ast
from pathlib import Path

from importlinter import Contract, ContractCheck, fields, output


class _Rule(Contract):
    def check(self, graph, verbose):
        breaches = sorted(self.breaches(graph))
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check):
        for breach in check.metadata["breaches"]:
            output.print_error(breach)


class Privacy(_Rule):
    """A package is imported only through its ``__init__``, except those that all share."""

    shared = fields.ListField(subfield=fields.StringField())

    def breaches(self, graph):
        for importer in graph.modules:
            for imported in graph.find_modules_directly_imported_by(importer):
                _, package, *inside = [*imported.split("."), ""]
                own = importer.split(".")[1:2] == [package]
                if any(inside) and not own and package not in self.shared:
                    yield f"{importer} imports {imported}"


class OnlyImportedBy(_Rule):
    """Outside one package, exactly these modules import from some others."""

    imported = fields.ListField(subfield=fields.StringField())
    outside = fields.StringField()
    modules = fields.ListField(subfield=fields.StringField())
    most = fields.StringField()

    def breaches(self, graph):
        targets = [name for name in graph.modules if name.startswith(tuple(self.imported))]
        importers = {x for name in targets for x in graph.find_modules_that_directly_import(name)}
        importers = {name for name in importers if not name.startswith(self.outside)}
        yield from (f"{name} is not on the list" for name in importers - set(self.modules))
        yield from (f"{name} need not be on the list" for name in set(self.modules) - importers)
        if len(self.modules) > int(self.most):
            yield f"the list has over {self.most} modules"


class Confined(_Rule):
    """Some names, whether imported, reached as attributes or in strings, stay in one package."""

    package = fields.StringField()
    names = fields.ListField(subfield=fields.StringField())

    def breaches(self, graph):
        home = Path(*self.package.split("."))
        for path in Path(home.parts[0]).rglob("*.py"):
            if home in path.parents:
                continue
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                for name in _names(node):
                    if name.startswith(tuple(self.names)):
                        yield f"{path}:{node.lineno} uses {name}"


def _names(node):
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [f"{node.module}.{alias.name}" for alias in node.names]
    if isinstance(node, ast.Attribute):
        return [ast.unparse(node)]
    if isinstance(node, ast.keyword):
        return [node.arg or ""]
    return [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, str) else []

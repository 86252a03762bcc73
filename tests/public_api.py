"""Every public function, class and method, and what its docstring leaves out."""

import dataclasses
import inspect
import re

import jaxorbit as jo

MODULES = [jo, *(m for name in dir(jo) if inspect.ismodule(m := getattr(jo, name)))]


def _methods(owner, name):
    for base in (base for base in owner.__mro__ if base.__module__.startswith("jaxorbit.")):
        for key in (key for key in vars(base) if not key.startswith(("_", "tree_"))):
            member = inspect.getattr_static(owner, key)
            if isinstance(member, classmethod | property) or inspect.isfunction(member):
                yield f"{name}.{key}", getattr(member, "__func__", member)


def public_things():
    """By their dotted names. What has several names is given once."""
    found = {}
    for module in reversed(MODULES):
        for key in module.__all__:
            thing, name = getattr(module, key), f"{module.__name__}.{key}".removeprefix("jaxorbit.")
            if inspect.isfunction(thing) or inspect.isclass(thing):
                found.setdefault(id(thing), (name, thing))
            for entry in _methods(thing, name) if inspect.isclass(thing) else ():
                found.setdefault(id(entry[1]), entry)
    return dict(sorted(found.values(), key=lambda entry: entry[0]))


def entries(doc):
    """The names that begin a line of Args or Attributes."""
    sections = re.findall(r"(?m)^(?:Args|Attributes):\n((?:    .*\n?|\n)+)", doc)
    return re.findall(r"(?m)^    \**(\w+): ", "\n".join(sections))


def wanted(thing):
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, int | Warning)):
        return []
    if inspect.isclass(thing) and not (
        dataclasses.is_dataclass(thing) or hasattr(thing, "_fields")
    ):
        return [] if thing.__name__ == "Surroundings" else list(inspect.signature(thing).parameters)
    inherited = getattr(thing.__mro__[1], "_fields", ()) if inspect.isclass(thing) else ()
    known = ("self", "cls", *inherited)
    return [name for name in inspect.signature(thing).parameters if name not in known]


def filler(doc):
    """Entries that give neither a meaning nor a unit of their own."""
    entries = re.findall(r"(?mi)^    (\w+): (?:the same|likewise|as above)\b", doc)
    returns = re.findall(r"(?m)^Returns:\n    ((?:The|A|An|Its|Their) [a-z]+(?: [a-z]+)?\.)$", doc)
    return [f"filler: {text}" for text in entries + returns]


def omissions(thing, owner=None):
    """A method may leave to its class the parameters that the class's docstring explains."""
    doc = inspect.cleandoc(thing.__doc__) if thing.__doc__ else inspect.getdoc(thing) or ""
    if not doc or doc.startswith(f"{getattr(thing, '__name__', '')}("):
        return ["a docstring", *wanted(thing)]
    shared = re.findall(r"``(\w+)``", inspect.getdoc(owner) or "") if owner else []
    missing = [name for name in wanted(thing) if name not in (*entries(doc), *shared)]
    if re.search(r"(?m)^    \w+, \w+[\w, ]*: ", doc):
        missing.append("one name to a line")
    return missing + filler(doc)

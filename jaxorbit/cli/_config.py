"""Options from a TOML file, as ``--config`` reads them."""

import difflib
import inspect
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args, get_origin

from typer import Context, Option

from jaxorbit.cli._options import for_every_command

# Options that take a name or a file.
_MAYBE_FILES = ("field", "space_weather", "ephemeris")


class _Option(NamedTuple):
    flag: str
    name: str  # of the parameter
    types: set[Any]  # all that its annotation mentions


def _types(hint: Any) -> set[Any]:
    if get_origin(hint) is Annotated:
        return _types(get_args(hint)[0])
    return {get_origin(hint) or hint}.union(*map(_types, get_args(hint)))


def _options(command: Any) -> dict[str, _Option]:
    """By their long flags, without the dashes before them."""
    parameters = inspect.signature(command.callback).parameters
    return {
        flag[2:]: _Option(flag[2:], option.name, _types(parameters[option.name].annotation))
        for option in command.params
        for flag in option.opts
        if flag.startswith("--") and flag != "--config"
    }


def _commands(group: Any) -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        yield from _commands(command) if hasattr(command, "commands") else [(name, command)]


def _refuse_unknown(path: Path, keys: Any, known: Any, what: str) -> None:
    for key in (key for key in keys if key not in known):
        near = difflib.get_close_matches(key, sorted(known), 1)
        hint = f"did you mean {near[0]!r}?" if near else "see --help."
        raise ValueError(f"{path}: {key!r} is not {what}; {hint}")


def _dashed(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.replace("_", "-"): value for key, value in table.items()}


def _word(value: Any, option: _Option, path: Path) -> str:
    """As it would be typed. A file is looked for beside the TOML file."""
    if isinstance(value, list):
        return ",".join(_word(item, option, path) for item in value)
    if isinstance(value, dict) or isinstance(value, bool) != (bool in option.types):
        wanted = "true or false" if bool in option.types else "a number, text or a list"
        raise ValueError(f"{path}: {option.flag} must be {wanted}; got {value!r}.")
    word = value.isoformat() if hasattr(value, "isoformat") else str(value)
    beside = path.parent / Path(word).expanduser()
    is_file = Path in option.types or (option.name in _MAYBE_FILES and beside.is_file())
    return str(beside) if is_file else word


def _value(value: Any, option: _Option, path: Path) -> Any:
    if list in option.types:
        return [
            _word(item, option, path) for item in (value if isinstance(value, list) else [value])
        ]
    word = _word(value, option, path)
    return value if bool in option.types else word


def _apply(context: Context, path: Path | None) -> Path | None:
    """Make the file's values the defaults, so that the command line overrides them."""
    for_every_command.clear()
    if path is None:
        return None
    try:
        content = _dashed(tomllib.loads(path.read_bytes().decode("utf-8-sig")))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise ValueError(f"{path} is not TOML in UTF-8: {error}.") from None
    commands = {name: _options(x) for name, x in _commands(context.find_root().command)}
    tables = {name: _dashed(x) for name, x in content.items() if isinstance(x, dict)}
    shared = {key: value for key, value in content.items() if key not in tables}
    _refuse_unknown(path, shared, set().union(*commands.values()), "an option of any command")
    _refuse_unknown(path, tables, commands, "a command")
    for name, table in tables.items():
        _refuse_unknown(path, table, commands[name], f"an option of {name}")
    own = commands[context.info_name or ""]
    values = shared | tables.get(context.info_name or "", {})
    for_every_command.update(own[key].name for key in shared if key in own)
    context.default_map = {
        own[key].name: _value(value, own[key], path) for key, value in values.items() if key in own
    }
    return path


Config = Annotated[
    Path | None,
    Option(
        callback=_apply,
        is_eager=True,
        envvar="JAXORBIT_CONFIG",
        help="A TOML file of options, for every command or under a [command].",
    ),
]


def add_config(command: Any) -> None:
    """Give a command's function the option --config, which it must then leave out of its call."""
    signature = inspect.signature(command)
    config = inspect.Parameter(
        "config", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Config
    )
    command.__signature__ = signature.replace(parameters=[*signature.parameters.values(), config])
    command.__annotations__ = command.__annotations__ | {"config": Config}

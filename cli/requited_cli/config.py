"""Flags that are not on the command line: those of a --config file, and lists in variables.

Everything here goes by what a command declares, so a new flag needs no change. No message quotes a value,
since a value may be a key or a URL with a password.
"""

import json
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from requited.data.locations import is_url
from requited.errors import InputError, listed, quoted

_Section = tuple[str, ...]
"""The name of a TOML table, such as ("snapshots", "prune"). The top level is ()."""

_ALSO_TAKES: dict[_Section, list[_Section]] = {("schedule",): [("build",)], ("backtest",): [("build",)]}
_BEFORE_A_PAIR = re.compile(r"\s+(?=[\w-]+=)")
_SCALARS: dict[object, tuple[tuple[type, ...], str]] = {
    bool: ((bool,), "true or false"),
    int: ((int,), "a whole number"),
    float: ((int, float), "a number"),
    Path: ((str,), "a path in quotes"),
}


class ConfiguredCommand(TyperCommand):
    """Adds --config. The command line beats a variable, which beats the file."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._config = _config_option()
        self.params.append(self._config)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given, _, _ = self.make_parser(ctx).parse_args(list(args))
        if given.get("help"):  # It would show the file's values as defaults.
            return super().parse_args(ctx, args)
        shared: list[str] = []
        if file := given.get("config") or self._config.resolve_envvar_value(ctx):
            ctx.default_map, shared = _defaults(Path(file), ctx)
        from_variables = [
            f"{option.opts[0]}={entry}"
            for option in _options(self).values()
            if option.name not in given and _item_type(option) is str and option.multiple
            for entry in _entries(option, option.resolve_envvar_value(ctx) or "")
        ]
        rest = super().parse_args(ctx, [*from_variables, *args])
        # Like a variable, a top-level key may be meant for other commands, and `simulate` asks about that.
        for name in shared:
            if (source := ctx.get_parameter_source(name)).name == "DEFAULT_MAP":
                ctx.set_parameter_source(name, type(source).ENVIRONMENT)
        return rest


def _config_option() -> Any:
    """Typer makes options only from a function's signature, so this takes one off a throwaway command."""
    described = typer.Option(
        help="A TOML file that holds any flags.", metavar="FILE.toml", expose_value=False
    )

    def declare(config: Annotated[str | None, described] = None) -> None: ...

    holder = typer.Typer(add_completion=False)
    holder.command()(declare)
    return typer.main.get_command(holder).params[0]


def _options(command: Any) -> dict[str, TyperOption]:
    """By key: the flag without its dashes. Those of a group are the flags of all its commands."""
    if isinstance(command, TyperGroup):
        return {key: option for one in command.commands.values() for key, option in _options(one).items()}
    return {
        option.opts[0].lstrip("-"): option
        for option in command.params
        if isinstance(option, TyperOption) and option.expose_value
    }


def _item_type(option: TyperOption) -> Any:
    annotation = option.type_descriptor.annotation
    return get_args(annotation)[0] if option.multiple or option.nargs > 1 else annotation


def _takes_pairs(option: TyperOption) -> bool:
    return option.multiple and "=" in (option.metavar or "")


def _entries(option: TyperOption, variable: str) -> list[str]:
    """Splits a variable into a repeatable flag's values: a JSON list, `a=b` pairs, or one value a line."""
    with suppress(ValueError):
        entries = json.loads(variable)
        if isinstance(entries, list) and all(isinstance(entry, str) for entry in entries):
            return entries
    if option.metavar == "SQL":
        entries = [variable]
    else:
        entries = _BEFORE_A_PAIR.split(variable) if _takes_pairs(option) else variable.splitlines()
    return [entry.strip() for entry in entries if entry.strip()]


def _defaults(file: Path, ctx: Any) -> tuple[dict[str, Any], list[str]]:
    """The file's values for the running command, and which of them come from the top level."""
    own: list[str] = []
    root, context = ctx.find_root(), ctx
    while context is not root:
        own.insert(0, context.command.name)
        context = context.parent
    sections = _sections(file, _load(file), root.command, ())
    wider = [tuple(own[:depth]) for depth in range(len(own))]
    options = _options(ctx.command)
    chosen: dict[str, tuple[_Section, Any]] = {}
    for section in (*wider, *_ALSO_TAKES.get(tuple(own), ()), tuple(own)):
        for key, value in sections.get(section, {}).items():
            # A flag that has opted out of the shared variable means something else here.
            if key in options and (section or options[key].allow_from_autoenv):
                chosen[key] = section, value
    values = {
        str(options[key].name): _checked(options[key], value, file, ".".join((*section, key)))
        for key, (section, value) in chosen.items()
    }
    return values, [str(options[key].name) for key, (section, _) in chosen.items() if not section]


def _load(file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"--config {file}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{file}: is not UTF-8 text") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{file}: is not valid TOML: {error}") from None


def _sections(
    file: Path, table: Mapping[str, Any], command: Any, section: _Section
) -> dict[_Section, dict[str, Any]]:
    """Checks the keys of every command, so that a slip shows before the night on which it matters."""
    commands = command.commands if isinstance(command, TyperGroup) else {}
    options = _options(command)
    sections: dict[_Section, dict[str, Any]] = {section: {}}
    for written, value in table.items():
        key, name = written.replace("_", "-"), quoted(".".join((*section, written)))
        if key in commands and isinstance(value, dict):
            sections |= _sections(file, value, commands[key], (*section, key))
        elif key in sections[section]:
            raise InputError(f"{file}: {name} is given twice")
        elif key in options:
            sections[section][key] = value
        elif key in commands:
            raise InputError(f"{file}: {name} is a command, so it must be a table: [{key}]")
        else:
            near = get_close_matches(key.lower(), [*options, *commands], n=1)
            hint = (
                f"did you mean {near[0]!r}?" if near else f"see `{' '.join(('requited', *section))} --help`"
            )
            raise InputError(f"{file}: unknown key {name}; {hint}")
    return sections


def _checked(option: TyperOption, value: Any, file: Path, key: str) -> Any:
    """The value as the command line would give it."""

    def item(one: Any) -> Any:
        kinds, wanted = _SCALARS.get(_item_type(option), ((str, int, float), "text"))
        if choices := option.type_descriptor.choices:
            if str(one) not in map(str, choices):
                raise InputError(f"{file}: {key} must be one of {listed(map(str, choices))}")
        elif type(one) not in kinds:
            raise InputError(f"{file}: {key} must be {wanted}{', or a list of such' * option.multiple}")
        if _item_type(option) is Path or (option.name == "models" and not is_url(one)):
            return str(file.parent / Path(str(one)).expanduser())
        return one if isinstance(one, bool) else str(one)

    if option.nargs > 1:
        if not isinstance(value, list) or len(value) != option.nargs:
            raise InputError(f"{file}: {key} must be a list of {option.nargs}")
        return tuple(map(item, value))
    if not option.multiple:
        return item(value)
    if isinstance(value, dict) and _takes_pairs(option):
        return [
            f"{ours}={str(word).lower() if isinstance(word, bool) else item(word)}"
            for ours, yours in value.items()
            for word in _as_list(yours)
        ]
    return list(map(item, _as_list(value)))


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]

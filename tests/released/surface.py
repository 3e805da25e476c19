"""What the manual shows, as plain data. To pin a release, run this there and keep its output."""

import dataclasses
import enum
import importlib
import inspect
import json
import re
from pathlib import Path

import typer

from offsetjax import BandPlan, McsTable
from offsetjax.cli._app import app

MODULES = ("", ".directions", ".channels", ".datasets", ".conic", ".reference")
PAGES = (Path(__file__).parents[2] / "docs").rglob("*.md")
MANUAL = {word for page in PAGES for word in re.findall(r"\w+", page.read_text("utf-8"))}


def surface():
    """Each public name and command, with its parameters in order."""
    entries = {}
    for suffix in MODULES:
        module = importlib.import_module(f"offsetjax{suffix}")
        for name in module.__all__:
            entries[f"{module.__name__}.{name}"] = _members(getattr(module, name))
    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        entries[f"offsetjax {name}".strip()] = [
            flag for parameter in command.params for flag in _flags(parameter)
        ]
    return entries


def _members(thing):
    if inspect.ismodule(thing):
        return []
    if isinstance(thing, enum.EnumType):
        return [f"keyword {member.name}={member.value}" for member in thing]
    parameters = [_parameter(each) for each in inspect.signature(thing).parameters.values()]
    if not dataclasses.is_dataclass(thing):
        return parameters
    # Users read results. They build only a table and, for a scheduler of their own, a plan.
    names = {*dir(thing), *(field.name for field in dataclasses.fields(thing))}
    shown = [f"attribute {name}=" for name in sorted(names) if name[0] != "_" and name in MANUAL]
    return shown + (parameters if thing in (McsTable, BandPlan) else [])


def _parameter(parameter):
    kind = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else "positional"
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    return f"{kind} {parameter.name}{default}"


def _flags(parameter):
    default = "" if parameter.required else f"={parameter.default!r}"
    if parameter.param_type_name == "argument":
        return [f"positional {parameter.name}{default}"]
    kind = "switch" if parameter.is_flag else "option"
    return [f"{kind} {flag}{default}" for flag in (*parameter.opts, *parameter.secondary_opts)]


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))

"""Writes reference/interface.md from the public signatures and docstrings. Run after a change."""

import importlib
import inspect
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("reference") / "interface.md"
MODULES = ("", ".directions", ".channels", ".datasets", ".conic", ".reference")
HEAD = """# Interface reference

Every public name, from its docstring; `help(name)` often adds an example. A *realization* is one
channel matrix of a batch, and a *traced* value one that JAX passes through `jit` or `grad`.
`python docs/write_reference.py` writes this page.
"""


def page() -> str:
    parts = [HEAD]
    for suffix in MODULES:
        module = importlib.import_module(f"offsetjax{suffix}")
        parts.append(f"## {module.__name__}\n\n{markdown(module)}")
        if suffix == ".reference":
            twins = ", ".join(f"`{name}`" for name in module.__all__)
            text = f"It has {twins}. `help` tells how each differs from its twin above."
            parts.append(textwrap.fill(text, 100) + "\n")
            continue
        for name in module.__all__:
            member = getattr(module, name)
            if not inspect.ismodule(member):
                parts.append(entry(f"{suffix}.{name}".lstrip("."), member))
    return "\n".join(parts)


def entry(name: str, member: Any) -> str:
    if not inspect.isclass(member):
        return f"### {name}\n\n```text\n{signature(name, member)}\n```\n\n{markdown(member)}"
    parts = [f"### {name}\n\n{markdown(member)}"]
    for attribute, value in vars(member).items():
        if not attribute.startswith("_") and isinstance(value, property | type(entry)):
            parts.append(f"**`{name}.{attribute}`**: {markdown(value)}")
    return "\n".join(parts)


def signature(name: str, function: Callable[..., Any]) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    return textwrap.fill(f"{name}{bare}", 100, subsequent_indent="    ")


def markdown(member: Any) -> str:
    prose, *sections = re.split(r"^(\w+):\n", inspect.getdoc(member) or "", flags=re.MULTILINE)
    parts = [prose.strip()]
    for title, indented in zip(sections[::2], sections[1::2], strict=True):
        body = textwrap.dedent(indented).strip()
        if title == "Returns":
            parts.append(f"Returns: {body}")
        elif title != "Example":
            items = re.sub(r"^(\w+):", r"- `\1`:", body, flags=re.MULTILINE)
            parts.append(f"{title}:\n\n{items}")
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

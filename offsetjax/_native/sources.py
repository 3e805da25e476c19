"""The C++ that a kernel is built from. The build runs this file too, so it imports no package."""

import ast
import hashlib
import runpy
from pathlib import Path


def digest(folder: Path) -> int | None:
    """32 bits that change with the sources in `folder`; None if they were not installed."""
    sources = sorted(path for path in folder.rglob("*") if path.suffix in (".h", ".cc"))
    if not sources:
        return None
    text = b"".join(path.read_bytes() for path in sources) + interface_header(folder).encode()
    return int(hashlib.sha256(text).hexdigest()[:8], 16)


def interface_header(folder: Path) -> str:
    """interface.py and the statuses, as C++. A name that one side lacks then fails to compile."""
    interface = runpy.run_path(str(folder / "interface.py"))
    lines = ["#pragma once", '#include "engine/views.h"', "namespace offsetjax {"]
    lines += [f"constexpr int kMostUsersInLanes = {interface['MOST_USERS_IN_LANES']};"]
    lines += [f"constexpr int kChannelArgument = {interface['Arguments']._fields.index('h')};"]
    enumerations = {
        kind: {name: number for number, name in enumerate(names)}
        for kind, names in interface["CHOICES"].items()
    }
    for kind, numbers in (enumerations | {"Status": _statuses(folder.parent)}).items():
        members = (f"k{name.title().replace('_', '')} = {n}" for name, n in numbers.items())
        lines += [f"enum {kind} {{ {', '.join(members)} }};"]
    for kind in ("Options", "Arguments", "Results"):
        types = {name: x.__metadata__[0] for name, x in interface[kind].__annotations__.items()}
        values = ", ".join(f"{type_}(at({place}))" for place, type_ in enumerate(types.values()))
        lines += [
            f"template <class T> struct {kind} {{",
            *(f"  {type_} {name};" for name, type_ in types.items()),
            f"  template <class At> static {kind} read(At at) {{ return {{{values}}}; }}",
            "};",
        ]
    return "\n".join([*lines, "}", ""])


def _statuses(package: Path) -> dict[str, int]:
    """Parsed and not run, since the build may have no NumPy."""
    module = ast.parse((package / "_result.py").read_bytes())
    (status,) = (x for x in module.body if isinstance(x, ast.ClassDef) and x.name == "Status")
    members = (x for x in status.body if isinstance(x, ast.Assign))
    return {ast.unparse(x.targets[0]): ast.literal_eval(x.value) for x in members}

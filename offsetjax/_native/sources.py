"""The C++ that a kernel is built from. The build runs this file too, so it imports no package."""

import hashlib
import re
from pathlib import Path
from typing import Any


def digest(folder: Path) -> int | None:
    """32 bits that change with the sources in `folder`; None if they were not installed."""
    sources = sorted(path for path in folder.rglob("*") if path.suffix in (".h", ".cc"))
    if not sources:
        return None
    # Only read, since a first call may come from several threads, and running a file is not safe.
    text = b"".join(path.read_bytes() for path in (*sources, folder / "interface.py"))
    return int(hashlib.sha256(text + repr(_statuses(folder.parent)).encode()).hexdigest()[:8], 16)


def interface_header(interface: dict[str, Any], folder: Path) -> str:
    """interface.py and the statuses, as C++. A name that one side lacks then fails to compile."""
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
    for kind in (name for name, x in interface.items() if hasattr(x, "_fields")):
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
    """Read and not run, since the build may have no NumPy."""
    members = re.findall(
        r"^    ([A-Z_]+) = (\d+)$", (package / "_result.py").read_text("utf-8"), re.M
    )
    return {name: int(number) for name, number in members}

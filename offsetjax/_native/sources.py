"""The C++ that a kernel is built from. The build runs this file too, so it imports no package."""

import contextlib
import hashlib
import math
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
    shared = repr((_statuses(folder.parent), _constants(folder, text.decode())))
    return int(hashlib.sha256(text + shared.encode()).hexdigest()[:8], 16)


def interface_header(interface: dict[str, Any], folder: Path) -> str:
    """interface.py and the statuses, as C++. A name that one side lacks then fails to compile."""
    lines = ["#pragma once", '#include "engine/views.h"']
    text = "".join(path.read_text("utf-8") for path in folder.rglob("*.h"))
    lines += ["#define CONSTANTS_OF(folder, module, Real) CONSTANTS_##folder##_##module(Real)"]
    lines += [_macro(*each) for each in _constants(folder, text).items()]
    lines += ["namespace offsetjax {"]
    lines += [f"constexpr int kMostUsersInLanes = {interface['MOST_USERS_IN_LANES']};"]
    lines += [f"constexpr int kChannelArgument = {interface['Arguments']._fields.index('h')};"]
    enumerations = {
        kind: {name: number for number, name in enumerate(names)}
        for kind, names in interface["CHOICES"].items()
    }
    for kind, numbers in (enumerations | {"Status": _statuses(folder.parent)}).items():
        members = (f"{_in_cpp(name)} = {n}" for name, n in numbers.items())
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


def _constants(folder: Path, cpp: str) -> dict[str, dict[str, Any]]:
    """The numbers at the top of each Python module that the C++ names in a `CONSTANTS_OF`."""
    found = {}
    for parent, module in sorted({*re.findall(r"CONSTANTS_OF\((\w+), (\w+),", cpp)}):
        floors = (folder.parent / x / parent / f"{module}.py" for x in ("_kernels", "_engine", ""))
        path, names = next(filter(Path.is_file, floors)), dict[str, Any](math=math)
        for line in re.findall(r"^[_A-Z][_A-Z, ]* = .*", path.read_text("utf-8"), re.M):
            with contextlib.suppress(NameError, SyntaxError):  # it needs NumPy, or more lines
                exec(line, names)
        numbers = {name: x for name, x in names.items() if isinstance(x, int | float | tuple)}
        found[f"{parent}_{module}"] = numbers
    return found


def _macro(module: str, constants: dict[str, Any]) -> str:
    """`_MOST_RATIO = 4.0` becomes `static constexpr Real kMostRatio = 4.0`, and 4 an `int`."""
    text = f"#define CONSTANTS_{module}(Real)"
    for name, value in constants.items():
        values = value if isinstance(value, tuple) else (value,)
        kind = "int" if all(isinstance(each, int) for each in values) else "Real"
        given = f"[] = {{{', '.join(map(repr, values))}}}" if values is value else f" = {value!r}"
        text += f" [[maybe_unused]] static constexpr {kind} {_in_cpp(name)}{given};"
    return text


def _in_cpp(name: str) -> str:
    return "k" + name.title().replace("_", "")


def _statuses(package: Path) -> dict[str, int]:
    """Read and not run, since the build may have no NumPy."""
    members = re.findall(
        r"^    ([A-Z_]+) = (\d+)$", (package / "_result.py").read_text("utf-8"), re.M
    )
    return {name: int(number) for name, number in members}

"""Counting what a compiled GPU program does, from XLA's text of it.

A library call is one launch. A loop whose length depends on the data is taken to run `ROUNDS`
times, and a branch to go its longer way. Each such test makes the GPU wait for the host.
"""

import math
import re
from typing import NamedTuple

ROUNDS = 3

_INSTRUCTION = re.compile(r"\s*(?:ROOT )?%([\w.-]+) = (.+?) ([a-z][a-z\d-]*)\((.*?)\)(.*)")
_ARRAY = re.compile(r"\b(pred|[a-z]+\d+)\[([\d,]*)\]")
_NAME = re.compile(r"%([\w.-]+)")
_PARTIAL_READS = ("slice", "dynamic-slice", "gather")


class Counts(NamedTuple):
    launches: int = 0
    waits: int = 0
    bytes: int = 0  # read and written by all launches, as if there were no cache
    unbatched: int = 0  # factorisations that jaxlib does one matrix at a time

    def times(self, count: int) -> "Counts":
        return Counts(*(count * x for x in self))


class _Instruction(NamedTuple):
    name: str
    shape: str
    operation: str
    operands: list[str]
    attributes: str

    def called(self, role: str) -> list[str]:
        listed = re.findall(rf"{role}=(\{{.*?\}}|\S+)", self.attributes)
        return _NAME.findall(" ".join(listed))


def count(text: str) -> Counts:
    computations: dict[str, list[_Instruction]] = {}
    for line in text.splitlines():
        if opening := re.match(r"(ENTRY )?%([\w.-]+) .*\{$", line):
            body = computations["ENTRY" if opening[1] else opening[2]] = []
        elif found := _INSTRUCTION.match(line):
            name, shape, operation, operands, attributes = found.groups()
            body.append(_Instruction(name, shape, operation, _NAME.findall(operands), attributes))
    return _count("ENTRY", computations)


def _sum(parts: list[Counts]) -> Counts:
    return Counts(*map(sum, zip(Counts(), *parts, strict=True)))


def _count(name: str, computations: dict[str, list[_Instruction]]) -> Counts:
    shapes, parts = {each.name: each.shape for each in computations[name]}, []

    def inside(each: _Instruction, role: str) -> list[Counts]:
        return [_count(called, computations) for called in each.called(role)]

    for each in computations[name]:
        if each.operation in ("fusion", "custom-call", "copy"):
            read = [_size(shapes[operand]) for operand in each.operands]
            moved = sum(read) + _size(each.shape)
            if each.operation == "fusion":
                moved -= _untouched(computations[each.called("calls")[0]])
            parts.append(Counts(1, 0, moved, _is_unbatched(each)))
        elif each.operation == "while":
            (body,), (test,) = inside(each, "body"), inside(each, "condition")
            known = re.search(r'known_trip_count":\{"n":"(\d+)', each.attributes)
            tests = _sum([test, Counts(waits=1)]).times(0 if known else ROUNDS + 1)
            parts += [body.times(int(known[1]) if known else ROUNDS), tests]
        elif each.operation == "conditional":
            parts += [max(inside(each, "_computations?")), Counts(waits=1)]
        elif each.operation == "call":
            parts += inside(each, "to_apply")
    return _sum(parts)


def _untouched(fusion: list[_Instruction]) -> int:
    """The bytes of the arrays of which it reads, or updates in place, only a part."""
    entries, needed = {each.name: _entries(each.shape) for each in fusion}, {}
    spared = 0
    for each in reversed(fusion):
        share = min(needed.get(each.name, 1.0), 1.0)
        if each.operation == "parameter":
            spared += round((1 - share) * _size(each.shape))
        elif each.operation == "dynamic-update-slice":
            spared += round(
                (1 - entries[each.operands[1]] / entries[each.name]) * _size(each.shape)
            )
        for index, operand in enumerate(each.operands):
            part = share
            if index == 0 and each.operation in _PARTIAL_READS:
                part *= entries[each.name] / entries[operand]
            elif index == 0 and each.operation == "dynamic-update-slice":
                part = 0
            elif entries[operand] < entries[each.name]:
                part = 1
            needed[operand] = needed.get(operand, 0) + part
    return spared


def _entries(shape: str) -> int:
    return max(sum(math.prod(sizes) for _, sizes in _arrays(shape)), 1)


def _arrays(shape: str) -> list[tuple[str, list[int]]]:
    return [(kind, list(map(int, re.findall(r"\d+", x)))) for kind, x in _ARRAY.findall(shape)]


def _size(shape: str) -> int:
    """Arrays of s8 are the libraries' scratch space, and are left out."""
    bits = {"pred": "8", "s8": "0"}
    return sum(
        math.prod(sizes) * int(bits.get(kind, re.sub(r"\D", "", kind))) // 8
        for kind, sizes in _arrays(shape)
    )


def _is_unbatched(call: _Instruction) -> bool:
    """By jaxlib/gpu/solver_kernels_ffi.cc. Cholesky's and the eigensolver have no such limit."""
    target = re.search(r'custom_call_target="cusolver_(\w+)_ffi"', call.attributes)
    if target is None or target[1] in ("potrf", "syevd"):
        return False
    *batch, rows, columns = _arrays(call.shape)[0][1]
    size = math.prod(batch)
    if target[1] == "gesvdj":
        return size > 1 and max(rows, columns) > 32
    return size > 1 and not (target[1] == "getrf" and rows == columns and rows // size <= 128)

"""Which of a file's variables could be the channels, and with which others."""

import collections
import contextlib
import dataclasses
import functools
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from offsetjax.datasets._inspecting import evidence, names, objections, odds
from offsetjax.datasets._reading.formats import Contents, Variable

_MOST_NAMED, _MOST_WEIGHED, _MOST_COUNTS = 200, 6, 12


@dataclasses.dataclass(frozen=True)
class Candidate:
    variable: Variable
    imag: Variable | None = None
    phase: Variable | None = None
    delays: Variable | None = None  # named like them; whether they fit depends on the axes
    stated: frozenset[tuple[str, float]] = frozenset()  # axes, with sizes that the file gives them
    one_user: bool = False  # the file is named for a user, with a number
    weight: float = 0.0  # the logarithm of its odds

    @property
    def is_complex(self) -> bool:
        return self.variable.is_complex or bool(self.imag or self.phase)

    @property
    def in_degrees(self) -> bool:
        return self.phase is not None and evidence.is_in_degrees(evidence.block_of(self.phase))

    @functools.cached_property
    def block(self) -> np.ndarray | None:
        return evidence.block_of(self.variable)

    def with_parts(self, change: Callable[[Variable], Variable]) -> "Candidate":
        imag, phase = (part and change(part) for part in (self.imag, self.phase))
        return dataclasses.replace(self, variable=change(self.variable), imag=imag, phase=phase)


def find_candidates(contents: Contents, in_folder: bool) -> tuple[list[Candidate], list[str]]:
    """The likeliest first, and why the others that have the axes for it were passed over."""
    variables = contents.variables
    arrays = [x for x in variables if len(x.shape) >= 2 - in_folder and x.size > 1]
    # MATLAB's vectors have two axes.
    arrays = [x for x in arrays if in_folder or x.size not in x.shape or _is_named(x)]
    arrays = [*_families(arrays, contents), *arrays]
    if len(arrays) > _MOST_NAMED:
        arrays = sorted(arrays, key=lambda x: (not _is_named(x), -x.size))[:_MOST_NAMED]
    delays = [x for x in variables if names.names_delays(x.name or "")]
    stem = contents.path.stem
    stated, one_user = stated_sizes(variables, stem), names.names_one_user(stem)
    weighed = [
        _weighed(dataclasses.replace(each, stated=stated, one_user=one_user), contents, delays)
        for each in _paired(arrays)
    ]
    weighed.sort(key=lambda each: -each.weight)
    found: list[Candidate] = []
    reasons = []
    for tried, each in enumerate(weighed):
        reason = objection_to_name(each, contents)
        if not reason and (
            tried >= _MOST_WEIGHED or (found and each.weight < found[0].weight - odds.NAMED)
        ):
            continue
        try:
            each = each if reason else _with_every_cell(each, contents)
        except ValueError as error:
            reason = str(error)
        if reason := reason or objection_to_entries(each):
            reasons.append(f"{each.variable.name or 'the array'}: {reason}")
        else:
            found.append(each)
    return found, reasons


def delays_beside(variable: Variable, variables: Iterable[Variable]) -> Variable | None:
    """Of several, the one that lies in the same struct."""
    if names.names_tones(variable.name or ""):
        return None
    found = [x for x in variables if not x.is_complex and names.names_delays(x.name or "")]
    return max(found, key=lambda x: (_place(x) == _place(variable), x.size), default=None)


def stated_sizes(variables: Iterable[Variable], file_stem: str) -> frozenset[tuple[str, float]]:
    scalars = (x for x in variables if x.size == 1 and not x.is_complex)
    counts = [(kinds, x) for x in scalars if (kinds := names.counted_by(x.name or ""))]
    stated = {
        (kind, float(size))
        for kinds, scalar in counts[:_MOST_COUNTS]
        for size in evidence.finite(evidence.block_of(scalar))
        for kind in kinds
    }
    stated |= set(names.counts_in(file_stem))
    sites, each = ([size for kind, size in stated if kind == x] for x in ("sites", "antenna"))
    return frozenset(stated | {("antenna", a * b) for a in sites for b in each})


def imaginary_beside(variable: Variable, variables: Iterable[Variable]) -> Variable | None:
    alike = {(x.name or "").lower(): x for x in variables if x.shape == variable.shape}
    return next((alike[x] for x in names.imaginary_names(variable.name or "") if x in alike), None)


def objection_to_name(candidate: Candidate, contents: Contents) -> str | None:
    if _verdict(candidate, contents) >= 0:
        return None
    whose = "its" if candidate.variable.name else "the file's"
    return f"{whose} name is that of something else, such as positions, symbols or precoders"


def objection_to_entries(candidate: Candidate) -> str | None:
    if candidate.phase and (evidence.finite(candidate.block) < 0).any():
        return "an amplitude must be linear, and this has negative entries"
    if candidate.imag or candidate.phase:
        return None
    return objections.to_entries(candidate.variable, candidate.block, _is_named(candidate.variable))


def _families(arrays: list[Variable], contents: Contents) -> Iterator[Variable]:
    """Arrays such as ue1/H, ue2/H and ue3/H, stacked."""
    counts = collections.Counter(re.sub("[0-9]+", "*", x.name or "") for x in arrays)
    for name, count in counts.most_common(_MOST_WEIGHED):
        if count > 1 and "{" not in name:
            with contextlib.suppress(ValueError):
                yield contents.named(name, "--variable")


def _with_every_cell(candidate: Candidate, contents: Contents) -> Candidate:
    """A stack is listed on the word of a few of its cells."""
    return candidate.with_parts(
        lambda x: contents.named(f"{x.name}", "--variable") if x.cells else x
    )


def _paired(arrays: list[Variable]) -> Iterator[Candidate]:
    real = {(x.name or "").lower(): x for x in arrays if not x.is_complex}

    def partner(of: Variable, wanted: Iterable[str]) -> Variable | None:
        found = (real[name] for name in wanted if name in real and real[name].shape == of.shape)
        return next(found, None)

    pairs = []
    for name, each in real.items():
        if imag := partner(each, names.imaginary_names(name)):
            pairs.append(Candidate(each, imag=imag))
        elif phase := partner(each, names.phase_names(name)):
            pairs.append(Candidate(each, phase=phase))
    taken = {x.name for pair in pairs for x in (pair.variable, pair.imag, pair.phase) if x}
    rest = [x for x in arrays if x.name not in taken]
    yield from pairs
    for each in rest:
        twins = [x for x in rest if x.shape == each.shape and not x.is_complex]
        if each.is_complex or len(twins) != 2 or 2 in each.shape or not (pair := _by_data(*twins)):
            yield Candidate(each)
        elif pair.variable is each:
            yield pair


def _by_data(first: Variable, second: Variable) -> Candidate | None:
    """Two real arrays of one shape, whose names do not say what they are to each other."""
    if min(names.verdict(x.name or "", False) for x in (first, second)) < 0:
        phases = [x for x in (first, second) if names.names_phase(x.name or "")]
        other = second if phases == [first] else first
        fits = len(phases) == 1 and names.verdict(other.name or "", False) >= 0
        return Candidate(other, phase=phases[0]) if fits else None
    one, two = evidence.block_of(first), evidence.block_of(second)
    if one is None or two is None or evidence.could_be_parts(one, two):
        return Candidate(first, imag=second)
    at, pair = evidence.amplitude_among(one, two), (first, second)
    return None if at is None else Candidate(pair[at], phase=pair[1 - at])


def _weighed(candidate: Candidate, contents: Contents, named_delays: list[Variable]) -> Candidate:
    variable, verdict = candidate.variable, _verdict(candidate, contents)
    delays = delays_beside(variable, named_delays)
    name = variable.name or ""
    if not verdict and delays and names.names_paths(name):
        verdict = 1
    weight = odds.of_variable(variable, candidate.is_complex, verdict, names.link(name))
    return dataclasses.replace(candidate, delays=delays, weight=weight)


def _verdict(candidate: Candidate, contents: Contents) -> int:
    name, shape = candidate.variable.name, candidate.variable.shape
    has_parts = candidate.is_complex or (len(shape) > 2 and 2 in shape)
    if name is not None:
        return names.verdict(name, has_parts)
    # The file of one user's channel is often named after its position, with a number.
    stem = contents.path.stem
    if len(stem) < 3 or candidate.is_complex or (has_parts and any(map(str.isdigit, stem))):
        return 0
    return names.verdict(stem, has_parts)


def _is_named(variable: Variable) -> bool:
    return names.verdict(variable.name or "", variable.is_complex) > 0


def _place(variable: Variable) -> str:
    return (variable.name or "").replace("/", ".").rpartition(".")[0]

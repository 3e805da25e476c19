"""The namings of a candidate's axes, each with what speaks against it."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator

from offsetjax.datasets._flags import ReadingFlags
from offsetjax.datasets._inspecting.candidates import Candidate
from offsetjax.datasets._inspecting.measuring import ALIKE, JUMPS, RELATED, SERIES
from offsetjax.datasets._reading.meaning.axes import BATCH_AXES, Axes
from offsetjax.datasets._reading.meaning.layouts import layout_axes
from offsetjax.datasets._reading.meaning.paths import line_up_delays
from offsetjax.datasets._reading.options import MAX_ANTENNAS

_MOST_AXES, _MOST_SERVED, _MOST_PATHS, _CHANCE_DB = 7, 128, 128, 0.5
_ALSO_FITS = {"batch": (*BATCH_AXES, "user"), "either end": ("user", "antenna"), "path": ("batch",)}
_OWN_NAMES = {"sionna": ["a", "tau"], "quadriga": ["coeff", "delay"]}
LIKE_TONES = "its antennas resemble their neighbours, as tones or soundings do"
UNLIKE_PATHS = "its paths are very many, or resemble their neighbours"
CROWDED = "it has more users than antennas"
MISNAMED = "the file calls its axes otherwise"


@dataclasses.dataclass
class Naming:
    candidate: Candidate
    axes: Axes  # of the candidate, so with no complex axis
    pooled: bool
    layout: str | None = None
    ignores_delays: bool = False  # although they fit an axis

    def long(self, *names: str) -> list[int]:
        return sorted(axis for axis in self.axes.positions(*names) if self.axes.shape[axis] > 1)

    @property
    def doubts(self) -> list[str]:
        axes, (spread, near, _, _) = self.axes, self.candidate.measured
        users, antennas, count = self.long("user"), self.long("antenna"), axes.count("antenna")

        def alike(these: list[int], along: list[int]) -> bool:
            return any(near[a, b] > ALIKE for a in these for b in along if axes.shape[a] >= SERIES)

        excess = max(spread[users], default=0) - max(spread[antennas], default=0)
        is_usual = count <= 4 or count in (8, 16, 32, 64, 128, 256)
        # An axis of 1 is kept for a reason, and between samples and antennas that is the user.
        is_lone = axes.names[1:] == ("user", "antenna")
        is_series = alike(users, antennas) and not (self.layout and self.pooled)
        found = {
            MISNAMED: self._misnamed(),
            LIKE_TONES: alike(antennas, users),
            "its users resemble their neighbours, as in a series": is_series,
            "its antennas differ in gain more than its users": users and excess < -_CHANCE_DB,
            "its users hardly differ in gain, unlike a pool's": self.pooled and excess < _CHANCE_DB,
            CROWDED: axes.count("user") > count and not self.pooled,
            "it has only one user": not (users or is_lone or self.layout),
            f"{count} antennas is an unusual number": not is_usual,
            "few arrays are as large": count > 1024,
            "it merges axes": not self.layout and max(len(users), len(antennas)) > 1,
            "it leaves the delays unused": self.ignores_delays,
            UNLIKE_PATHS: axes.count("path") > _MOST_PATHS or alike(self.long("path"), antennas),
        }
        return [doubt for doubt, holds in found.items() if holds]

    @property
    def rank(self) -> tuple[int, ...]:
        """By the names, then by the doubts, and among equals by what people usually save."""
        served, plain = self.long("user", "antenna"), self.long("user", "antenna", "batch")
        order = " ".join(self.axes.names[axis] for axis in self.long(*{*self.axes.names}))
        plain = [axis for axis in plain if self.axes.names[axis] not in ("time", "frequency")]
        first, last = plain.index(served[0]), plain.index(served[-1])
        from_end = first if self.candidate.variable.matlab else len(plain) - 1 - last
        doubts = len(self.candidate.doubts) + len(self.doubts) + self._misnamed()
        is_crowded = self.axes.count("user") > self.axes.count("antenna")
        kind = not self.layout, is_crowded, "user" not in order, "antenna path" not in order
        return doubts, *kind, last - first - len(served), from_end, "user antenna" not in order

    @property
    def is_settled(self) -> bool:
        """By the names of all its axes, or by a tool's layout and its names for the variables."""
        candidate, axes = self.candidate, self.axes
        if self.layout:
            names = [str(x.name).split(".")[-1] for x in candidate.named.values()]
            fits = "path" in axes.names and axes.count("user") < axes.count("antenna")
            return fits and names == _OWN_NAMES.get(self.layout) and not self.doubts
        is_named = all(axes.names[x] == candidate.roles[x] for x in self.long(*{*axes.names}))
        has_both = len(self.long("antenna")) == len(self.long("user")) == 1
        return is_named and has_both and not candidate.doubts

    def _misnamed(self) -> int:
        called = zip(self.axes.names, self.axes.shape, self.candidate.roles, strict=True)
        others = [(name, role) for name, size, role in called if role and size > 1 and name != role]
        return sum(name not in _ALSO_FITS.get(role, ()) for name, role in others)


def namings(candidate: Candidate) -> list[Naming]:
    found: dict[object, Naming] = {}
    for names, layout in (*_of_layouts(candidate), *((x, None) for x in _free(candidate))):
        axes = Axes(names, candidate.shape)
        users, antennas = axes.count("user"), axes.count("antenna")
        for pooled in (False, True) if users > max(antennas, SERIES) else (False,):
            if 1 < antennas <= MAX_ANTENNAS and (pooled or users <= max(antennas, _MOST_SERVED)):
                naming = Naming(candidate, axes, pooled, layout)
                naming.axes = axes if layout else _with_series(naming)
                key = pooled, *(tuple(naming.long(name)) for name in ("user", "antenna", "path"))
                if _can_be_read(naming):
                    found.setdefault(key, naming)
    if any(x.long("path") and UNLIKE_PATHS not in x.doubts for x in found.values()):
        for naming in found.values():
            naming.ignores_delays = "path" not in naming.axes.names
    return list(found.values())


def _of_layouts(candidate: Candidate) -> Iterator[tuple[tuple[str, ...], str]]:
    variable, shape = candidate.variable, candidate.variable.shape
    fits = {
        "sionna": len(shape) in (6, 7) and 1 in shape[:-2],
        "deepmimo": len(shape) in (4, 5) and shape[1] == 1 and shape[0] > shape[2],
        "quadriga": str(variable.name).endswith("coeff"),
    }
    for layout, delays in itertools.product(filter(fits.get, fits), ("tau", None)):
        with contextlib.suppress(ValueError):
            names, _ = layout_axes(ReadingFlags("", layout=layout, delays=delays), variable, True)
            if candidate.parts_axis is None and not candidate.files:
                yield tuple(names[: len(shape)]), layout


def _free(candidate: Candidate) -> Iterator[tuple[str, ...]]:
    """The antennas on one axis or a few side by side, the users on up to two, and any paths."""
    shape = candidate.shape
    long = [axis for axis, size in enumerate(shape) if size > 1][-_MOST_AXES:]
    arrays = [long[at : at + count] for count in (1, 2, 3) for at in range(len(long) - count + 1)]
    lone = [[axis] for axis, size in enumerate(shape) if size == 1][:1]
    groups = [*([axis] for axis in long), *lone, []]
    groups += [[a, b] for a, b in itertools.combinations(long, 2) if min(shape[a], shape[b]) <= 8]
    paths = [[], *([axis] for axis in long if "delays" in candidate.named)]
    for antennas, users, path in itertools.product(arrays, groups, paths):
        chosen = {"antenna": antennas, "user": users, "path": path}
        named = {axis: name for name, axes in chosen.items() for axis in axes}
        if len(named) == len(antennas + users + path):
            yield tuple(named.get(axis, "batch") for axis in range(len(shape)))


def _with_series(naming: Naming) -> Axes:
    """With time and frequency named: by the file, or the batch axes whose neighbours are alike."""
    candidate, names, antennas = naming.candidate, list(naming.axes.names), naming.long("antenna")
    _, near, far, one_way = candidate.measured
    alike = near[:, antennas].max(1)
    for axis, role in enumerate(candidate.roles):
        if names[axis] == "batch" and role in BATCH_AXES and role not in names:
            names[axis] = role
    free = [x for x, name in enumerate(names) if name == "batch" and candidate.shape[x] >= SERIES]
    distant = far[:, antennas].max(1)
    drifts = (alike > ALIKE) | (alike > RELATED) & (alike > 1.5 * distant)
    smooth = sorted((x for x in free if drifts[x]), key=lambda x: -alike[x])[:2]
    # A radio's phase jumps from one sounding to the next. Otherwise time lies before frequency.
    smooth.sort(key=lambda x: (near[x, x] > JUMPS, x))
    wanted = [x for x in ("time", "frequency")[: 2 - names.count("path")] if x not in names]
    if len(smooth) == 1 and near[axis := smooth[0], axis] > JUMPS:
        if alike[axis] - distant[axis] < 0.03:  # as draws about a line of sight are
            wanted = []
        elif one_way[axis] > 0.5 and not (candidate.files and axis == 0):
            wanted = wanted[-1:]
    for axis, name in zip(smooth, wanted, strict=False):
        names[axis] = name
    return Axes(tuple(names), candidate.shape)


def _can_be_read(naming: Naming) -> bool:
    axes, delays = naming.axes, naming.candidate.named.get("delays")
    if naming.candidate.files:  # they are instants, or drops, or users if they have no user axis
        of_files, axes = axes.names[0], axes.without(0)
        if of_files not in ("time", "batch" if "user" in axes.names else "user"):
            return False
    with contextlib.suppress(ValueError):
        return "path" not in axes.names or bool(delays and line_up_delays(delays, axes))
    return False

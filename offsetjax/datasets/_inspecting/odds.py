"""Every weight: how likely a variable and a naming of its axes are, as logarithms of odds.

The numbers are judgements of what people save, not measurements. Only their ratios matter.
"""

import math

import numpy as np

from offsetjax.datasets._inspecting.evidence import Traits
from offsetjax.datasets._inspecting.names import Roles
from offsetjax.datasets._reading.formats import Variable
from offsetjax.datasets._reading.meaning.axes import BATCH_AXES, Axes

_ANTENNAS = {1: 1e-4, 2: 0.02, 3: 0.02, 4: 0.08, 8: 0.11, 16: 0.14, 32: 0.14, 64: 0.17, 128: 0.08}
_ANTENNAS |= {256: 0.05, 512: 0.008, 1024: 0.003, 2048: 3e-4, 4096: 2e-4, 100: 0.012, 400: 5e-5}
_USERS = {1: 0.03, 2: 0.1, 3: 0.06, 4: 0.13, 8: 0.1, 16: 0.03, 32: 0.01, 64: 0.003}
_POOL, _JUMPS = 0.25, 0.1  # the second: how little a radio's phase agrees between soundings
_SERIES = 8  # the fewest tones or soundings that are usual
# By where the users and antennas lie among the long axes: in NumPy, and in MATLAB.
_ORDERS = {
    ("last", "user"): (0.45, 0.2),
    ("last", "antenna"): (0.12, 0.18),
    ("first", "user"): (0.1, 0.2),
    ("first", "antenna"): (0.06, 0.25),
    ("between", "user"): (0.15, 0.1),
    ("between", "antenna"): (0.06, 0.1),
    ("apart", "user"): (0.03, 0.03),
    ("apart", "antenna"): (0.02, 0.03),
}
_DOWNLINK = {"rx": "user", "tx": "antenna"}
USUAL_ORDER, NAMED = math.log(0.45), 6.0
CLOSE, SHOWN, IMPLAUSIBLE = 3.0, 5.0, 6.0  # by how far a reading is behind the likeliest
ON_PURPOSE = 4.0  # nobody names two antenna axes by a slip


def of_variable(variable: Variable, is_complex: bool, verdict: int, link: int) -> float:
    """Of H and H_noisy, the plainer; of 'H{:}' and its like, the larger."""
    total = NAMED * verdict + 3 * link + (3 if is_complex else 2 if 2 in variable.shape else -4)
    return total + 0.3 * math.log(variable.size) - 0.01 * len(variable.name or "")


def of_layouts(shape: tuple[int, ...], named_coeff: bool, matlab: bool) -> dict[str, float]:
    """In place of `of_order`, for each tool whose arrays may have this shape."""
    orders = {}
    if len(shape) in (6, 7):  # nearly always with one base station, or one antenna on a handset
        orders["sionna"] = (2.0 if len(shape) == 6 else 8.0) if 1 in shape[:-2] else -3.0
    if len(shape) in (4, 5) and shape[1] <= 8:
        orders["deepmimo"] = math.log(3 if shape[1] == 1 else 0.5) - 2 * (len(shape) - 4)
    if len(shape) in (3, 4) and (named_coeff or matlab):
        orders["quadriga"] = 9.0 if named_coeff else -1.0
    return orders


def of_files(axes: Axes, in_folder: bool, named_for_a_user: bool, traits: Traits | None) -> float:
    """With no user axis, a folder is usual, but a lone file only as packets of tones."""
    odds = 400**named_for_a_user if in_folder else 0.001
    long = [x for x in axes.positions("batch") if axes.shape[x] >= _SERIES]
    if traits and not in_folder and len(long) == 2 == len(axes.shape) - 1:
        lasting = traits.far[:, axes.names.index("antenna")] > 0.5
        odds = 1 if any(lasting[x] and traits.near[x, x] < _JUMPS for x in long) else odds
    return ("user" not in axes.names) * math.log(odds)


def of_parts(axes: Axes, is_complex: bool) -> float:
    """By where an axis of 2 stands if it holds the two parts, or that none does."""
    if is_complex or 2 not in axes.shape:
        return 0.0
    if "complex" not in axes.names:
        return math.log(1e-4)
    at = axes.names.index("complex")
    return math.log(0.5 if at == len(axes.shape) - 1 else 0.25 if at < 2 else 0.1)


def of_paths(named: bool, in_usual_place: bool, end_the_delays: bool, shared: bool) -> float:
    """Delays that fit speak for paths, the more if they rise along them or end in them."""
    return 8 * named + 6 * in_usual_place + 3 * end_the_delays + shared - 4


def of_sizes(axes: Axes, pooled: bool) -> float:
    """With no user axis, each file is a user."""
    users, antennas = axes.count("user"), axes.count("antenna")
    odds = _antennas(antennas)
    if "user" in axes.names:
        pool = _POOL * _count(users) * min(1, users / 64) ** 2
        load = users / antennas
        served = 1 if load < 1 else 0.4 if load == 1 else 0.05 if load <= 2 else 0.01 / load**3
        odds *= pool if pooled else _users(max(axes.sizes("user"))) * served
    for name in ("user", "antenna"):  # every further axis that merges has a size to explain
        odds *= math.prod(0.4 / size**2 for size in sorted(axes.sizes(name))[:-1] if size > 1)
    batch = [size for size in axes.sizes("batch") if size > 1]
    odds *= math.prod(map(_tones, batch))
    if batch and not pooled and "user" in axes.names:  # one of them counts the samples
        odds *= max(_count(size) * (0.3 if size < 50 else 1) / _tones(size) for size in batch)
    odds *= math.prod(20 / size**2 if size > 64 else 0.025 for size in axes.sizes("path"))
    return math.log(odds)


def of_order(axes: Axes, pooled: bool, matlab: bool) -> float:
    long = [name for name, size in zip(axes.names, axes.shape, strict=True) if size > 1]
    idle = 0.15 ** min(1, axes.sizes("batch").count(1))
    if "user" not in long or "antenna" not in long:
        # An axis of 1 is kept for a reason, and between samples and antennas that is the user.
        kept = axes.names[1:2] == ("user",) and len(axes.shape) == 3
        return math.log(0.3 * idle) + 6 * kept
    if pooled:
        ends = {long[0]: 0.4, long[-1]: 0.4} if matlab else {long[-1]: 0.1, long[0]: 0.4}
        return math.log(idle * ends.get("user", 0.03))
    served = [place for place, name in enumerate(long) if name in ("user", "antenna")]
    places = ["last"] * (served[-1] == len(long) - 1) + ["first"] * (served[0] == 0)
    if served[-1] - served[0] >= len(served):
        places = ["apart"]
    return math.log(idle * max(_ORDERS[x, long[served[0]]][matlab] for x in places or ["between"]))


def of_dimensions(axes: Axes, roles: Roles, pooled: bool) -> float:
    total, named = 0.0, list(zip(axes.names, axes.shape, roles, strict=False))
    for name, size, role in named:
        if size > 1 and role in ("rx", "tx"):  # a downlink, unless the sizes say otherwise
            total += {"user": 3, "antenna": 3}.get(name, 0) + (name == _DOWNLINK[role])
        elif size > 1 and role is not None:
            # A pool's samples are its users.
            samples = BATCH_AXES + ("user",) * (pooled and role != "frequency")
            total += 8 * (name in (samples if role in BATCH_AXES else (role,)))
    rx, tx = ({name for name, size, role in named if size > 1 and role == end} for end in _DOWNLINK)
    return total - 6 * len((rx & tx) - {*BATCH_AXES})  # the two ends are not one


def of_stated_sizes(axes: Axes, stated: frozenset[tuple[str, float]]) -> float:
    """A workspace often holds the counts too, as K or Nt."""
    counted = sum((name, axes.count(name)) in stated for name in ("user", "antenna"))
    return 5.0 * (counted + any(("batch", size) in stated for size in axes.sizes("batch")))


def of_data(axes: Axes, pooled: bool, traits: Traits | None) -> float:
    if traits is None:
        return 0.0
    users, antennas, batch = (_long(axes, name, traits) for name in ("user", "antenna", "batch"))

    def alike(these: list[int], along: list[int], table: np.ndarray = traits.near) -> float:
        least = min((table[a, b] for a in these for b in along), default=0)
        return np.clip((least - 0.4) / 0.5, 0, 1)

    # A long axis whose neighbours are alike holds tones or soundings, and a short one the
    # antennas of one device. In a pool, neighbouring users may be alike, but not distant ones.
    long = [axis for axis, size in enumerate(axes.shape) if size >= _SERIES]
    unrelated = users + [x for x in batch if alike([x], antennas) < 0.5]
    drifting = alike([x for x in antennas if x in long], unrelated or batch, traits.least)
    table = traits.far if pooled else traits.near
    crowded = alike([x for x in users if x in long], antennas, table)
    crowded += alike(_long(axes, "path", traits), antennas)
    few = [x for x in batch if x not in long and axes.names[x] == "batch"]
    short = max((alike([x], antennas) for x in few), default=0)

    def excess(among: list[int]) -> float:
        """Of their spread over the antennas', beyond chance."""
        if not (among and antennas):
            return 0.0
        most, usual = (max(traits.spread[axis] for axis in each) for each in (among, antennas))
        return math.copysign(max(abs(most - usual) - traits.noise, 0), most - usual)

    # A user keeps its gain across its own antennas and, in a pool, along the other axes.
    steady = sorted(users, key=traits.spread.__getitem__)[:-1] + batch * pooled
    moving = np.clip(3 * excess(steady), 0, 4)
    differing = np.clip(3 * excess(users), -4, 2.5)
    return differing - moving - 10 * drifting - 6 * crowded - 5 * short


def series(axes: Axes, roles: Roles, traits: Traits, pooled: bool, matlab: bool) -> dict[int, str]:
    """Which of the batch axes hold soundings and tones: those whose neighbours are alike."""
    antennas, batch = (_long(axes, name, traits) for name in ("antenna", "batch"))
    timelike: dict[int, float] = {}
    for axis in batch:
        near, far = (max(x[axis, antennas], default=0) for x in (traits.near, traits.far))
        size, jumps = axes.shape[axis], traits.near[axis, axis] < _JUMPS
        still = not jumps and near - far < 0.03
        fits = size >= _SERIES and (not still or len(batch) > 1 or pooled)
        if fits and near > (0.2 if near > 1.5 * far else 0.6):
            total = 3 + 4 * jumps - 6 * still - 5 * traits.one_way[axis]
            total += math.log(_count(size) / _tones(size)) + 1.5 * (axis == batch[-matlab])
            timelike[axis] = total + 8 * {"time": 1, "frequency": -1}.get(roles[axis] or "", 0)
    ranked = sorted(timelike, key=timelike.__getitem__)
    tones = [] if "path" in axes.names else ranked[:1]
    soundings = ranked[-1:] if ranked != tones or max(timelike.values(), default=0) > 0 else []
    return dict.fromkeys(tones, "frequency") | dict.fromkeys(soundings, "time")


def _long(axes: Axes, name: str, traits: Traits) -> list[int]:
    return [axis for axis in axes.positions(name) if not math.isnan(traits.spread[axis])]


def _antennas(size: int) -> float:
    if size in _ANTENNAS:
        return _ANTENNAS[size]
    if size <= 256:
        is_round = size % 4 == 0 or size % 10 == 0
        return 0.012 if size < 16 else (0.005 if is_round else 6e-4) * min(1, 100 / size) ** 2
    return (2 if size % 64 == 0 else 0.05 if size % 100 == 0 else 0.01) / size**2


def _users(size: int) -> float:
    return _USERS.get(size, min(0.04, (3 if size % 4 == 0 or size % 10 == 0 else 1) / size**2))


def _count(size: int) -> float:
    """Even in the logarithm, and round numbers are chosen more often."""
    return (3 if size % 50 == 0 or size.bit_count() == 1 else 1) / (12 * size)


def _tones(size: int) -> float:
    """A second axis of realizations is most often one of subcarriers."""
    if 16 <= size <= 4096 and size.bit_count() == 1:
        return 0.04
    if size <= 4:
        return 0.025
    return max(_count(size), 0.008 * (size in (14, 100) or size % 12 == 0))

"""The four designs. Each owns its flags, their checks, its outputs, and its words in a summary."""

import dataclasses
import math
import statistics
import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

import offsetjax as oj
from offsetjax._problem import options
from offsetjax._problem.band import MOST_RECEIVE_ANTENNAS, MOST_SUBCARRIERS
from offsetjax._problem.checks import exactly_one
from offsetjax.datasets._flags import Flags, flag_name, given
from offsetjax.datasets._reading.channels import Channels
from offsetjax.datasets._settings.mcs_table import read_table

DEFAULT_SINR_DB, DEFAULT_OUTAGE = 6.0, 0.01
_MANY_USERS, _MOST_BAND_ENTRIES = 128, 2**25


@dataclasses.dataclass(frozen=True, kw_only=True)
class Design:
    """Its fields are arguments of its `function`, and keys of a result's settings."""

    function: ClassVar[Callable[..., Any]]
    chosen_by: ClassVar[str]
    outputs: ClassVar[tuple[str, ...]]  # for each user, besides `power` and `served`
    other_flags: ClassVar[tuple[str, ...]] = ()  # that it takes, and does not keep

    def completed(self, flags: Flags) -> Self:
        """With its defaults, after the checks that need no file."""
        return self

    def check(self, channels: Channels) -> None:
        """What depends on the channels' shape."""

    def entries_at_once(self, users: int, antennas: int) -> int:
        """In its largest array, for each realization or tone."""
        return users * max(antennas, users**2)

    @property
    def arguments(self) -> dict[str, Any]:
        return given(self)

    @property
    def asked_outage(self) -> float | None:
        """Or the share of blocks that may be lost."""
        asked = map(self.arguments.get, ("outage", "max_outage", "block_error"))
        return next(filter(None, asked), None)

    def leaves_users_out(self, users: int, antennas: int) -> bool:
        return isinstance(self, Budgeted)

    def described(self, unit: str) -> str:
        raise NotImplementedError

    def when_infeasible(self, leaves_out: bool) -> list[str]:
        """The cause, and then the remedies."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, kw_only=True)
class ForTarget(Design):
    sinr_db: float | None = None  # None if the file has each user's
    directions: str | None = None
    loading: str = "full"

    def completed(self, flags: Flags) -> Self:
        usual = "constant_offset" if flags.delay is None else options.ERROR_AWARE
        directions = usual if self.directions is None else self.directions
        options.check_option("--directions", directions, options.DIRECTIONS)
        options.check_option("--loading", self.loading, options.LOADINGS)
        if flags.outage_model is not None:
            options.check_option("--outage-model", flags.outage_model, options.OUTAGE_MODELS)
        if flags.outage_model == "exact" and flags.offset is not None:
            raise ValueError("--outage-model exact meets an outage: give --outage and not --offset")
        if directions in options.WHITE_DIRECTIONS and flags.delay is not None:
            raise ValueError(f"--directions {directions} needs a white error, and --delay has none")
        is_given = self.sinr_db is not None or flags.sinr_db_variable is not None
        target = self.sinr_db if is_given else DEFAULT_SINR_DB
        return dataclasses.replace(self, directions=directions, sinr_db=target)

    def entries_at_once(self, users: int, antennas: int) -> int:
        return max(users * antennas, options.entries_held(str(self.directions), users))

    def _with_margin(self, margin: str) -> str:
        target = "from the file" if self.sinr_db is None else f"{self.sinr_db:g} dB"
        return f"SINR {target}, {margin}, {self.directions} directions, {self.loading} loading"


@dataclasses.dataclass(frozen=True, kw_only=True)
class LeastPower(ForTarget):
    function, chosen_by, outputs = staticmethod(oj.precode), "no budget", ("offset",)
    outage: float | None = None
    offset: float | None = None
    outage_model: str | None = None

    def completed(self, flags: Flags) -> Self:
        outage = DEFAULT_OUTAGE if self.outage is None and self.offset is None else self.outage
        exactly_one(**{"--outage": outage, "--offset": self.offset})
        if (design := super().completed(flags)).directions == "optimal" and self.loading != "full":
            raise ValueError("--directions optimal is optimal for --loading full, and needs it")
        model = options.chosen_outage_model(self.outage_model, self.offset, self.loading)
        return dataclasses.replace(design, outage=outage, outage_model=model)

    def check(self, channels: Channels) -> None:
        users, antennas = channels.shape[-2:]
        if self.directions in ("zf", "one_shot") and users > antennas:
            raise ValueError(
                f"--directions {self.directions} needs no more users than antennas; got {users} "
                f"and {antennas}. The axes may be swapped: check --axes, or take fewer with --users"
            )
        if self.directions in options.WHITE_DIRECTIONS and users > _MANY_USERS:
            warnings.warn(
                f"--directions {self.directions} takes time in the fourth power of the users, and "
                f"with {users} it can be minutes to hours for each realization",
                stacklevel=4,
            )

    def described(self, unit: str) -> str:
        if self.offset is not None:
            return self._with_margin(f"offset {self.offset:g}")
        return self._with_margin(f"outage {self.outage:g} ({self.outage_model})")

    def when_infeasible(self, leaves_out: bool) -> list[str]:
        least, looser = f"--outage {self.outage}", "a larger --outage"
        if self.offset is not None:
            least, looser = f"--offset {self.offset:g}", "a smaller --offset"
        return [
            "no powers meet the targets with these directions",
            f"Try --total-power P {least}, which serves the users that a power P can carry.",
            "P is in the noise's unit: with --noise-dbm, 1 is 1 W. --overwrite replaces a result.",
            f"Or try fewer --users, a lower --sinr-db, {looser} or other --directions.",
        ]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Budgeted(Design):
    total_power: float | None = None
    antenna_power: float | list[float] | None = None
    antenna_group: int | None = None

    def completed(self, flags: Flags) -> Self:
        if self.antenna_power is None and self.antenna_group is not None:
            raise ValueError("--antenna-power is needed for --antenna-group")
        if self.antenna_power is None and self.total_power is None:
            raise ValueError(f"{self.chosen_by} spends a budget: give --total-power")
        if self.antenna_power is not None and not np.any(self.antenna_power):
            raise ValueError("--antenna-power is 0 throughout, which switches every antenna off")
        return super().completed(flags)

    def check(self, channels: Channels) -> None:
        antennas, group = channels.shape[-1], self.antenna_group or 1
        count, groups = np.size(self.antenna_power or 0), antennas // group
        if antennas % group:
            raise ValueError(f"--antenna-group must divide the {antennas} antennas; got {group}")
        if count not in (1, groups):
            each = f"one for each of the {groups} {'antennas' if group == 1 else 'groups'}"
            raise ValueError(f"--antenna-power takes one limit, or {each}; got {count}")

    def _limits(self, unit: str, *others: str) -> str:
        limits, named = given(self), []
        for name in ("total_power", "antenna_power", "antenna_group", *others):
            if name in limits:
                span = dict.fromkeys(f"{x:g}" for x in (np.min(limits[name]), np.max(limits[name])))
                own = unit if name.endswith("power") else ""
                named.append(f"{name.replace('_', ' ')} {' to '.join(span)}{own}")
        return ", ".join(named)


@dataclasses.dataclass(frozen=True, kw_only=True)
class WithinBudget(Budgeted, ForTarget):
    function, chosen_by = staticmethod(oj.precode_within_budget), "--total-power"
    outputs, other_flags = ("offset", "cost_share"), ("outage", "offset", "outage_model")
    objective: str = "fair"
    min_offset: float | None = None
    max_offset: float | None = None
    max_outage: float | None = None

    def completed(self, flags: Flags) -> Self:
        """Here an outage or an offset is what each served user gets at the least."""
        design, outage, offset = super().completed(flags), flags.outage, flags.offset
        options.check_option("--objective", self.objective, options.OBJECTIVES)
        if self.directions in options.WHITE_DIRECTIONS:
            raise ValueError(f"--directions {self.directions} is not supported with a budget")
        limits = ("outage", "offset", "max_outage", "min_offset")
        named = [flag_name(name) for name in limits if name in given(flags)]
        if len(named) > 1:
            raise ValueError(f"{' and '.join(named)} set the same limit; give one of them")
        if flags.outage_model is not None and outage is None and offset is None:
            raise ValueError("with a budget, --outage is needed for --outage-model")
        model = options.chosen_outage_model(flags.outage_model, offset, self.loading)
        if outage is not None and model == "exact":
            return dataclasses.replace(design, max_outage=outage)
        if outage is not None:
            gaussian = abs(statistics.NormalDist().inv_cdf(outage))
            offset = math.sqrt(1 / outage - 1) if model == "cantelli" else gaussian
        least = self.min_offset if offset is None else offset
        if self.max_offset is not None and (least or 0) > self.max_offset:
            raise ValueError(f"the least offset must not exceed --max-offset, but is {least:g}")
        return dataclasses.replace(design, min_offset=least)

    def leaves_users_out(self, users: int, antennas: int) -> bool:
        return self.min_offset is not None or self.max_outage is not None or users > antennas

    def described(self, unit: str) -> str:
        limits = self._limits(unit, "min_offset", "max_offset", "max_outage")
        return self._with_margin(f"{limits}, {self.objective} objective")

    def when_infeasible(self, leaves_out: bool) -> list[str]:
        remedy = "a larger --total-power (in the noise's unit), a lower --sinr-db or more --outage"
        if leaves_out:
            return ["every user had to be left out", f"Try {remedy}."]
        return [
            "the budget cannot serve all users with these directions",
            f"Try --outage {DEFAULT_OUTAGE}, which leaves users out until the rest can be served.",
            f"Or try fewer --users, {remedy}.",
        ]


@dataclasses.dataclass(frozen=True, kw_only=True)
class ForRate(Budgeted):
    function, chosen_by = staticmethod(oj.precode_for_rate), "--for-rate"
    outputs = ("offset", "sinr")
    for_rate: bool = True
    outage: float = DEFAULT_OUTAGE
    objective: str = "sum"

    def completed(self, flags: Flags) -> Self:
        options.check_option("--objective", self.objective, options.RATE_OBJECTIVES)
        return super().completed(flags)

    @property
    def arguments(self) -> dict[str, Any]:
        return {name: value for name, value in given(self).items() if name != "for_rate"}

    def described(self, unit: str) -> str:
        budget = f"{self._limits(unit)}, {self.objective} objective"
        return f"for rate at outage {self.outage:g}, {budget}"

    def when_infeasible(self, leaves_out: bool) -> list[str]:
        return ["no user can be promised any rate", "Check that the antennas reach them."]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Band(Budgeted):
    """A realization is all the tones of the channels' last batch axis."""

    function, chosen_by = staticmethod(oj.precode_band), "--block-error"
    outputs = ("mcs", "rate", "layers", "bits")
    block_error: float = 0.1
    mcs_table: str = "2"
    # A result must not depend on a later release's figures, so it keeps the table.
    mcs_columns: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    group_tones: int | None = None
    band_subcarriers: int | None = None
    max_layers: int | None = None

    def completed(self, flags: Flags) -> Self:
        name, table = read_table(self.mcs_table)
        columns = {key: np.asarray(x, float).tolist() for key, x in vars(table).items()}
        return dataclasses.replace(super().completed(flags), mcs_table=name, mcs_columns=columns)

    def check(self, channels: Channels) -> None:
        super().check(channels)
        if "frequency" not in channels.batch_names:
            raise ValueError("a band needs a frequency axis: name one in --axes")
        (tones, users, antennas), receive = channels.shape[-3:], channels.handset_rows
        if tones * self.entries_at_once(users, antennas) > _MOST_BAND_ENTRIES:
            raise ValueError(
                f"a band takes at most {_MOST_BAND_ENTRIES} entries; got {tones} tones, {users} "
                f"users and {antennas} antennas. Check --axes, or take fewer with --users"
            )
        if receive > MOST_RECEIVE_ANTENNAS:
            raise ValueError(
                f"a band takes at most {MOST_RECEIVE_ANTENNAS} antennas on a handset; got {receive}"
            )
        if not tones <= (self.band_subcarriers or tones) <= max(MOST_SUBCARRIERS, tones):
            raise ValueError(
                f"--band-subcarriers must be from the {tones} tones, which are samples of them, to "
                f"{MOST_SUBCARRIERS}; got {self.band_subcarriers}. A resource block has 12"
            )

    def entries_at_once(self, users: int, antennas: int) -> int:
        return users * max(users, antennas)

    @property
    def arguments(self) -> dict[str, Any]:
        renamed = {"group_tones": "tone_group", "band_subcarriers": "subcarriers"}
        return {renamed.get(x, x): y for x, y in given(self).items() if not x.startswith("mcs_")}

    def described(self, unit: str) -> str:
        table = "your MCS table" if self.mcs_table == "own" else f"NR's MCS table {self.mcs_table}"
        limits = self._limits(unit, "group_tones", "band_subcarriers", "max_layers")
        return f"a block for each user, block error {self.block_error:g}, {table}, {limits}"

    def when_infeasible(self, leaves_out: bool) -> list[str]:
        return ["no user reached the lowest MCS", "Try a larger --total-power."]


DESIGNS = (LeastPower, WithinBudget, ForRate, Band)  # each flag goes with the first that takes it


def kind_of(names: set[str]) -> type[Design]:
    """From the names of the flags that were given, or of a result's settings."""
    if names & {"block_error", "mcs_table"}:
        return Band
    if "for_rate" in names:
        return ForRate
    return WithinBudget if names & {"total_power", "antenna_power"} else LeastPower

"""A run's settings: from its flags, as a result stores them, and back."""

import dataclasses
import math
from typing import Any

import numpy as np

from offsetjax._problem import checks
from offsetjax.datasets._flags import Flags, flag_name, given, picked
from offsetjax.datasets._settings.designs import DESIGNS, Band, Design, ForTarget, kind_of

_COUNTS = ("delay", "history", "group_tones", "antenna_group", "band_subcarriers", "max_layers")
_IN_DBM = {"noise_dbm": "noise_power", "total_power_dbm": "total_power"}


@dataclasses.dataclass(frozen=True)
class Replay:
    delay: int
    history: int | None = None
    group_tones: int = 1
    predict: bool | None = None
    learnt_pairs: int | None = None


@dataclasses.dataclass(frozen=True)
class Link:
    """Each is None where the file has a value for each user."""

    noise_power: float | None = None
    error_variance: float | None = None
    error_nmse_db: float | None = None
    noise_dbm: float | None = None
    total_power_dbm: float | None = None

    @property
    def in_watts(self) -> bool:
        return self.noise_dbm is not None or self.total_power_dbm is not None

    @property
    def is_perfect(self) -> bool:
        return self.error_variance == 0 or self.error_nmse_db == -math.inf


@dataclasses.dataclass(frozen=True)
class Settings:
    record: dict[str, Any]  # all of them, flat, as `load_result` gives them
    design: Design
    link: Link
    replay: Replay | None
    shape: tuple[int, ...] = ()  # (..., K, Nt) as it is precoded
    precision: str = "single"
    weights: bool = False
    layers: int | None = None
    receive_antennas: int = 1
    users_per_drop: int | None = None

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Settings":
        # JSON has no infinity, so that is stored as text.
        record = stored | {
            x: float(stored[x]) for x in ("error_nmse_db", "max_offset") if x in stored
        }
        design, link = picked(kind_of({*record}), record), picked(Link, record)
        replay = picked(Replay, record) if "delay" in record else None
        typed = {"design": design, "link": link, "replay": replay, "record": record}
        return picked(cls, record | typed | {"shape": tuple(stored.get("shape", ()))})

    @property
    def is_band(self) -> bool:
        return isinstance(self.design, Band)

    @property
    def predicts(self) -> bool:
        return bool(self.replay and self.replay.predict)

    @property
    def batch(self) -> tuple[int, ...]:
        """The axes of a result's `status`. A band has one for all its tones."""
        return self.shape[:-3] if self.is_band else self.shape[:-2]

    @property
    def handset_rows(self) -> int:
        """How many of the K rows share one block."""
        return 1 if self.layers else self.receive_antennas

    @property
    def sinr_db(self) -> float | None:
        return self.design.sinr_db if isinstance(self.design, ForTarget) else None

    @property
    def numbers(self) -> dict[str, Any]:
        """The design's arguments that may be traced."""
        arguments = self.design.arguments | given(self.link)
        return {name: value for name, value in arguments.items() if name in checks.RANGES}

    @property
    def choices(self) -> tuple[tuple[str, Any], ...]:
        """Those that select a program."""
        return tuple((x, y) for x, y in self.design.arguments.items() if x not in checks.RANGES)


def asked_for(flags: Flags) -> Settings:
    """All that can be settled without the file."""
    values = {x: _plain(x, y) for x, y in given(flags).items() if _is_set(x, y)}
    in_watts = {_IN_DBM[x]: 10 ** ((values[x] - 30) / 10) for x in _IN_DBM if x in values}
    kind = kind_of({*values, *in_watts})
    _check_belonging(kind, {*values})
    _exactly_one(values, "noise_power", "noise_dbm", "noise_variable")
    errors = ("error_variance", "error_nmse_db")
    _exactly_one(values, *errors, *(f"{name}_variable" for name in errors), "delay")
    for pair in (("total_power", "total_power_dbm"), ("sinr_db", "sinr_db_variable")):
        if values.keys() >= {*pair}:
            _exactly_one(values, *pair)
    values |= in_watts
    check_ranges(values, np.dtype(complex))
    design = picked(kind, values).completed(dataclasses.replace(flags, **values))
    replay = given(picked(Replay, values)) if "delay" in values else {}
    return Settings.of(given(picked(Link, values)) | replay | given(design))


def check_ranges(values: dict[str, Any], dtype: np.dtype) -> None:
    for name in values.keys() & checks.RANGES.keys():
        try:
            checks.check_values(
                {name: values[name]}, np.shape(values[name]), dtype=np.finfo(dtype).dtype
            )
        except ValueError as error:
            cause = str(error).replace(name, flag_name(name), 1)
            raise ValueError(cause.replace("complex128", "--precision double")) from None


def portable(value: Any) -> Any:
    """In JSON's types. JSON has no infinity, so that becomes text, which float() reads back."""
    if isinstance(value, dict):
        return {name: portable(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [portable(each) for each in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _is_set(name: str, value: Any) -> bool:
    if name in ("for_rate", "predict"):
        return bool(value)
    return name != "weights" and (name != "loading" or value != Flags.loading)


def _check_belonging(kind: type[Design], names: set[str]) -> None:
    def flags_of(design: type[Design]) -> set[str]:
        target = ["sinr_db_variable"] if issubclass(design, ForTarget) else []
        return {*(field.name for field in dataclasses.fields(design)), *design.other_flags, *target}

    stray, replay_flags = names - flags_of(kind), {x.name for x in dataclasses.fields(Replay)}
    if "delay" not in names and stray & replay_flags:
        raise ValueError(f"--delay is needed for {_listed(stray & replay_flags)}")
    for other in DESIGNS:
        if found := _listed(stray & flags_of(other) - replay_flags):
            if DESIGNS.index(other) > DESIGNS.index(kind):
                raise ValueError(f"{other.chosen_by} is needed for {found}")
            raise ValueError(
                f"{kind.chosen_by} conflicts with {found}: it chooses the SINRs itself"
            )


def _listed(names: set[str]) -> str:
    return " and ".join(map(flag_name, sorted(names)))


def _exactly_one(values: dict[str, Any], *names: str) -> None:
    checks.exactly_one(**{flag_name(name): values.get(name) for name in names})


def _plain(name: str, value: Any) -> Any:
    """A count or a number in Python's own type."""
    if name in _COUNTS:
        return checks.check_count(flag_name(name), value)
    if name not in (*checks.RANGES, *_IN_DBM):
        return value
    try:
        if name == "antenna_power" and np.ndim(value) == 1:
            return [float(each) for each in value]
        if name not in _IN_DBM or abs(float(value)) <= 300:
            return float(value)
    except (TypeError, ValueError):
        pass
    allowed = "between -300 and 300" if name in _IN_DBM else "one real number"
    raise ValueError(f"{flag_name(name)} must be {allowed}; got {checks.brief(value)}")

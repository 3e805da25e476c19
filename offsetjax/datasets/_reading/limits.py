"""Sizes beyond which a header is wrong or an axis is misnamed."""

from offsetjax.datasets._reading.meaning.axes import Axes

# Work grows with the cube of the users. More than this is a pool of users.
MAX_USERS = 1024
MAX_ANTENNAS = 16_384
MAX_RECEIVE = 256
MAX_SUBCARRIERS = 65_536
MAX_POOL = 10**8
MAX_REALIZATIONS = 10**9


def check_stored(axes: Axes) -> None:
    for name, what, limit in (
        ("antenna", "antennas", MAX_ANTENNAS),
        ("receive", "antennas on a handset", MAX_RECEIVE),
        ("user", "stored users", MAX_POOL),
        ("batch", "realizations", MAX_REALIZATIONS),
    ):
        if axes.count(name) > limit:
            raise ValueError(
                f"{axes.count(name)} {what} is above the limit of {limit}; check that "
                f"--axes {','.join(axes.names)} is right for shape {axes.shape}"
            )


def check_served(users: int, realizations: int) -> None:
    if users > MAX_USERS:
        raise ValueError(
            f"{users} users at once is above the limit of {MAX_USERS}; check --axes, take fewer "
            "with --users, or deal a pool into small drops with --users-per-drop"
        )
    if realizations > MAX_REALIZATIONS:
        raise ValueError(
            f"{realizations} realizations is above the limit of {MAX_REALIZATIONS}; "
            "take fewer users into the pool with --users"
        )


def check_layers(axes: Axes, layers: int | None, antennas: int, optional: bool) -> None:
    if layers is None and not optional and "receive" in axes.names:
        raise ValueError(
            "a receive axis needs --layers, the number of streams for each handset, or else "
            "--block-error, which chooses them. To serve each of its antennas as a user of its "
            "own, call the axis user"
        )
    if layers is not None and "receive" not in axes.names:
        raise ValueError(
            "--layers needs the handsets' antennas: call their axis receive in --axes, or give a "
            "--layout"
        )
    most = min(axes.count("receive"), antennas)
    if layers is not None and layers > most:
        raise ValueError(
            f"--layers must be at most {most}, for handsets of {axes.count('receive')} antennas "
            f"and a base station of {antennas}; got {layers}"
        )


def check_paths(axes: Axes, has_delays: bool) -> None:
    if "path" in axes.names and not has_delays:
        raise ValueError(
            "a path axis needs --delays VARIABLE --subcarriers N --spacing HZ, to sum the paths on "
            "each tone"
        )
    if has_delays and (axes.names.count("path") != 1 or "frequency" in axes.names):
        raise ValueError(
            "--delays needs one path axis in --axes, and no frequency axis; or give a --layout"
        )

"""Sizes beyond which a header is wrong or an axis is misnamed."""

from offsetjax.datasets._reading.axes import Axes

# Work grows with the cube of the users. More than this is a pool of users.
MAX_USERS = 1024
MAX_ANTENNAS = 16_384
MAX_POOL = 10**8
MAX_REALIZATIONS = 10**9


def check_stored(axes: Axes) -> None:
    for name, what, limit in (
        ("antenna", "antennas", MAX_ANTENNAS),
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

"""The axes of other tools' arrays. A preset reads a downlink, and refuses where that is unclear."""

from offsetjax.datasets._flags import ReadingFlags
from offsetjax.datasets._reading.variable import Variable

LAYOUTS = {
    "sionna": ("batch", "rx", "rx antenna", "tx", "tx antenna", "symbol", "subcarrier"),
    "deepmimo": ("rx", "rx antenna", "tx antenna", "subcarrier", "time"),
    "quadriga": ("rx antenna", "tx antenna", "subcarrier", "snapshot"),
}
_FEWEST_AXES = {"sionna": 6, "deepmimo": 4, "quadriga": 3}
_DOWNLINK = {"rx": "user", "rx antenna": "user", "tx": "antenna", "tx antenna": "antenna"}
_TIMED = {"symbol": "time", "time": "time", "snapshot": "time", "subcarrier": "frequency"}
# By reciprocity the downlink is the uplink's transpose, with nothing conjugated.
_UPLINK = {"rx": "antenna", "rx antenna": "antenna", "tx": "user", "tx antenna": "user"}


def layout_axes(flags: ReadingFlags, variable: Variable, timed: bool) -> tuple[list[str], str]:
    """The name of each axis, and a line that says what that means."""
    layout, layered, paths = str(flags.layout), bool(flags.layers), flags.delays is not None
    sizes = labelled_sizes(layout, variable, paths)

    def names(roles: dict[str, str]) -> list[str]:
        if layered:
            ends = ("rx antenna", "tx antenna")
            roles = roles | {end: "receive" for end in ends if roles[end] == "user"}
        roles = roles | {"path": "path"} | (_TIMED if timed else {})
        return [roles.get(label, "batch") for label in sizes]

    def flag(roles: dict[str, str]) -> str:
        return f"--axes {','.join(names(roles))}"

    # A pool without a subcarrier axis has three axes too, but more users than rx antennas.
    shape = variable.shape
    if layout == "deepmimo" and variable.matlab and len(shape) == 3 and 1 < shape[1] >= shape[0]:
        last = "path" if paths else "batch"
        raise ValueError(
            f"{variable} is like one user's array from DeepMIMO for MATLAB, (rx antenna, tx "
            f"antenna, subcarrier), and not a pool. In place of --layout, give --axes "
            f"user,antenna,{last} to serve its rx antennas, --axes batch,antenna,{last} for a "
            f"folder with a file for each user, or {flag(_DOWNLINK)} if it is a pool after all"
        )
    if sizes["rx antenna"] > sizes["tx antenna"]:
        uplink = _UPLINK | ({"rx": "batch"} if sizes.get("rx", 1) > 1 else {})
        raise ValueError(
            f"{variable} has {sizes['rx antenna']} rx antennas and {sizes['tx antenna']} tx "
            f"antennas, like an uplink. In place of --layout, give {flag(uplink)} if the base "
            f"station receives, or {flag(_DOWNLINK)} if it transmits"
        )
    if sizes.get("tx", 1) > 1:
        raise ValueError(
            f"{variable} has {sizes['tx']} transmitters. In place of --layout, give "
            f"{flag(_DOWNLINK)} if they act as one array, or "
            f"{flag(_DOWNLINK | {'tx': 'batch'})} if each serves all users alone"
        )
    if flags.users_per_drop and not layered and "rx" in sizes and sizes["rx antenna"] > 1:
        raise ValueError(
            f"the receivers in {variable} have {sizes['rx antenna']} antennas each. In place of "
            f"--layout, give {flag(_DOWNLINK | {'rx antenna': 'batch'})} to draw receivers and "
            f"serve one antenna of each at a time, or {flag(_DOWNLINK)} to draw single antennas. "
            "Or add --layers, to combine each receiver's antennas"
        )
    batch = " and ".join(label for label in sizes if label not in (*_DOWNLINK, "batch"))
    batch = batch.replace("path", "tone")
    served = "the rx antennas are a handset's" if layered else "each rx antenna is a user"
    note = (
        f"Layout {layout} is ({', '.join(f'{label} {size}' for label, size in sizes.items())}): "
        f"{served}, and each {batch} is precoded on its own."
    )
    return names(_DOWNLINK), note


def labelled_sizes(layout: str, variable: Variable, paths: bool) -> dict[str, int]:
    """The size of each of the layout's axes, in their order."""
    labels, shape = LAYOUTS[layout], variable.shape
    if paths:
        labels = tuple("path" if label == "subcarrier" else label for label in labels)
        labels = (*labels[:-2], "path", "time") if layout == "sionna" else labels
    expected = ", ".join(labels)
    # Sionna RT has no batch. Where MATLAB may have dropped a last axis, one transmitter tells.
    if layout == "sionna" and 3 < len(shape) < 7 and not (variable.matlab and shape[3] == 1):
        labels = labels[1:]
    if variable.matlab:  # it drops trailing axes of size 1, which are batch axes here
        kept = labels.index("tx antenna") + 1
        shape += (1,) * (len(labels) - len(shape) if len(shape) >= kept else 0)
    if not _FEWEST_AXES[layout] <= len(shape) <= len(labels):
        raise ValueError(
            f"--layout {layout} is ({expected}), which does not fit {variable}; "
            "name its axes with --axes"
        )
    return dict(zip(labels, shape, strict=False))

"""The axes of other tools' arrays. A preset reads a downlink, and refuses where that is unclear."""

from offsetjax.datasets._reading.formats import Variable

LAYOUTS = {
    "sionna": ("batch", "rx", "rx antenna", "tx", "tx antenna", "symbol", "subcarrier"),
    "deepmimo": ("rx", "rx antenna", "tx antenna", "subcarrier", "time"),
    "quadriga": ("rx antenna", "tx antenna", "subcarrier", "snapshot"),
}
_FEWEST_AXES = {"sionna": 7, "deepmimo": 4, "quadriga": 3}
_DOWNLINK = {"rx": "user", "rx antenna": "user", "tx": "antenna", "tx antenna": "antenna"}
_TIMED = {"symbol": "time", "time": "time", "snapshot": "time", "subcarrier": "frequency"}
# By reciprocity the downlink is the uplink's transpose, with nothing conjugated.
_UPLINK = {"rx": "antenna", "rx antenna": "antenna", "tx": "user", "tx antenna": "user"}


def layout_axes(
    layout: str, variable: Variable, pooled: bool, timed: bool = False, layered: bool = False
) -> tuple[list[str], str]:
    """The name of each axis, and a line that says what that means."""
    labels, shape = LAYOUTS[layout], variable.shape
    if variable.matlab:  # it drops trailing axes of size 1, which are batch axes here
        kept = labels.index("tx antenna") + 1
        shape += (1,) * (len(labels) - len(shape) if len(shape) >= kept else 0)
    if not _FEWEST_AXES[layout] <= len(shape) <= len(labels):
        raise ValueError(
            f"--layout {layout} is ({', '.join(labels)}), which does not fit {variable}; "
            "name its axes with --axes"
        )
    sizes = dict(zip(labels, shape, strict=False))

    def names(roles: dict[str, str]) -> list[str]:
        if layered:
            ends = ("rx antenna", "tx antenna")
            roles = roles | {end: "receive" for end in ends if roles[end] == "user"}
        return [(roles | _TIMED if timed else roles).get(label, "batch") for label in sizes]

    def flag(roles: dict[str, str]) -> str:
        return f"--axes {','.join(names(roles))}"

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
    if pooled and not layered and "rx" in sizes and sizes["rx antenna"] > 1:
        raise ValueError(
            f"the receivers in {variable} have {sizes['rx antenna']} antennas each. In place of "
            f"--layout, give {flag(_DOWNLINK | {'rx antenna': 'batch'})} to draw receivers and "
            f"serve one antenna of each at a time, or {flag(_DOWNLINK)} to draw single antennas. "
            "Or add --layers, to combine each receiver's antennas"
        )
    batch = " and ".join(label for label in sizes if label not in (*_DOWNLINK, "batch"))
    served = "the rx antennas are a handset's" if layered else "each rx antenna is a user"
    note = (
        f"Layout {layout} is ({', '.join(f'{label} {size}' for label, size in sizes.items())}): "
        f"{served}, and each {batch} is precoded on its own."
    )
    return names(_DOWNLINK), note

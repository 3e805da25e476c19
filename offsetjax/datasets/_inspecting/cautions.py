"""What speaks against a reading that has no better rival, for both `inspect` and `precode`."""

from collections.abc import Iterator

from offsetjax.datasets._inspecting import evidence, names
from offsetjax.datasets._inspecting.candidates import Candidate
from offsetjax.datasets._reading.meaning.axes import Axes

_LONGEST_DELAY_SYMBOLS = 100


def of_delays(candidate: Candidate, axes: Axes, spacing: float) -> Iterator[str]:
    if (delays := candidate.delays) and "path" in axes.names:
        longest = evidence.finite(evidence.block_of(delays)).max(initial=0)
        if longest * spacing > _LONGEST_DELAY_SYMBOLS:
            yield (
                f"{delays.name} reaches {longest:.3g}, and is read as seconds. If it is in "
                f"nanoseconds, give the spacing in GHz: --spacing {spacing / 1e9:g}"
            )


def of_paths(candidate: Candidate, axes: Axes, spacing: float) -> Iterator[str]:
    yield from of_delays(candidate, axes, spacing)
    name, summed = candidate.variable.name or "", candidate.delays and "path" in axes.names
    if not summed and names.names_only_paths(name) and axes.count("batch") > 1:
        yield (
            f"{name} is named like paths or taps, and each would be precoded as if it "
            "were a tone. If so, name their axis path and give --delays"
        )

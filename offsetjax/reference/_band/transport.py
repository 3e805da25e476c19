"""The size of a transport block, step by step as TS 38.214, 5.1.3.2, has it."""

import math

from offsetjax._problem.band import MOST_CODE_BLOCKS
from offsetjax._problem.nr_tables import SMALL_BLOCKS


def size(elements: int, efficiency: float) -> tuple[int, int]:
    """The bits and the code blocks, for so many resource elements over all layers."""
    efficiency = round(min(efficiency, 100) * 1024) / 1024
    information = elements * efficiency
    if information <= 3824:
        step = 2 ** max(3, math.floor(math.log2(max(information, 1))) - 6)
        return next(x for x in SMALL_BLOCKS if x >= information // step * step), 1
    step = 2 ** (math.floor(math.log2(information - 24)) - 5)
    rounded = max(3840, step * math.floor((information - 24) / step + 0.5))
    # NR's code rates up to 1/4 are just those of its efficiencies up to 1/2.
    longest = 3816 if efficiency <= 0.5 else 8424
    blocks = math.ceil((rounded + 24) / longest) if rounded > longest else 1
    bits = 8 * blocks * math.ceil((rounded + 24) / (8 * blocks)) - 24
    return bits, min(blocks, MOST_CODE_BLOCKS)

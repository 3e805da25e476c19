"""The sizes of transport blocks."""

import jax
import numpy as np
import pytest

from offsetjax._kernels.algebra.promotion import standard_promotion
from offsetjax._kernels.band import transport
from offsetjax._problem import nr_tables
from offsetjax.reference._band.transport import size

SCHEMES = sorted({*nr_tables.schemes(1), *nr_tables.schemes(2)})
BLOCKS, SYMBOLS, LAYERS = (1, 2, 3, 7, 24, 51, 106, 133, 273), (2, 10, 12, 13), (1, 2, 3, 4)


def cases():
    order, rate = np.transpose(SCHEMES)
    index, *rest = (x.ravel() for x in np.meshgrid(range(len(rate)), BLOCKS, SYMBOLS, LAYERS))
    return order[index], rate[index] / 1024, *rest


def ours(order, rate, blocks, symbols, layers):
    elements = (12 * blocks * symbols * layers).astype(np.int32)
    return jax.device_get(
        jax.jit(standard_promotion(transport.sizes))(elements, np.float32(order * rate))
    )


def test_integers_give_the_sizes_that_the_standards_steps_do():
    order, rate, blocks, symbols, layers = cases()
    each = zip((12 * blocks * symbols * layers).tolist(), (order * rate).tolist(), strict=True)
    np.testing.assert_array_equal(np.transpose(ours(*cases())), [size(*x) for x in each])


def test_the_largest_block_of_100_mhz_has_its_known_size():
    assert size(273 * 156 * 4, 8 * 948 / 1024) == (1_277_992, 152)


def test_sionna_gives_the_same_sizes():
    nr, torch = pytest.importorskip("sionna.phy.nr"), pytest.importorskip("torch")
    order, rate, blocks, symbols, layers = map(torch.tensor, cases())
    bits, _, code_blocks, *_ = nr.utils.calculate_tb_size(
        order.int(),
        rate,
        num_prbs=blocks,
        num_ofdm_symbols=symbols,
        num_dmrs_per_prb=0,
        num_layers=layers,
        return_cw_length=False,
    )
    np.testing.assert_array_equal(ours(*cases()), [bits.cpu().numpy(), code_blocks.cpu().numpy()])

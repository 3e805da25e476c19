"""One slot of NR's downlink from Sionna's parts: transport blocks, the resource grid with DMRS,
channel estimation in each precoding group, LMMSE equalisation and LDPC decoding.

The DMRS is of type 2, on two pairs of symbols, which gives 12 ports and leaves 10 symbols for data.
Sionna has it for the uplink, where it is the same. A handset estimates every port that is in use,
with a Wiener filter for the power that it receives.
"""

import functools
import warnings
from typing import Any

import numpy as np

import offsetjax as oj
from benchmarks.band import ldpc
from benchmarks.quality.urban_channels import CARRIER

PORTS, SYMBOLS, DATA_SYMBOLS, SPACING = 12, 14, 10, 30e3
# The estimator assumes this speed in metres a second, and this delay spread, whatever is true.
_SPEED, _DELAY_SPREAD, _SLOT = 10.0, 300e-9, 0.5e-3
_DMRS = {"config_type": 2, "length": 2, "additional_position": 1, "num_cdm_groups_without_data": 3}


def send(
    rng: np.random.Generator, h: np.ndarray, plan: oj.BandPlan, schemes: list[tuple[int, float]]
) -> np.ndarray:
    """`(U,)` whose block arrives. `h` is `(symbol, subcarrier, K, Nt)`, and the noise is 1."""
    import torch
    from sionna.phy import mapping, nr

    served, subcarriers = np.flatnonzero(plan.served), h.shape[1]
    data, sent = np.zeros((PORTS, DATA_SYMBOLS * subcarriers), np.complex64), {}
    owner = np.arange(len(plan.layers)).repeat(plan.layers)
    for u in served:
        (order, rate), layers = schemes[plan.mcs[u]], int(plan.layers[u])
        encoder, decoder = _codec(int(plan.bits[u]), data.shape[1], order, rate, layers)
        bits = torch.from_numpy(rng.integers(0, 2, (1, encoder.k)).astype("f"))
        symbols = nr.LayerMapper(layers)(mapping.Mapper("qam", order)(encoder(bits)))
        data[np.flatnonzero(owner == u)], sent[u] = symbols[0].numpy(), (bits, order, decoder)

    arrived, equalized = np.zeros_like(plan.served), over_the_air(rng, h, plan, data)
    for u, (bits, order, decoder) in sent.items():
        # Layers come first in a codeword.
        ratios = mapping.Demapper("maxlog", "qam", order)(
            *(x.T.reshape(1, -1) for x in equalized[u])
        )
        decoded, passed = decoder(ratios)
        arrived[u] = bool(passed.all()) and torch.equal(decoded, bits)
    return arrived


def over_the_air(
    rng: np.random.Generator, h: np.ndarray, plan: oj.BandPlan, data: np.ndarray
) -> dict[int, tuple[Any, Any]]:
    """Each handset's equalised symbols `(layer, element)` and their variance, for each port's
    `data`. Beams change from group to group, so each group is a resource grid of its own."""
    import torch
    from sionna.phy import mimo

    (groups, antennas, rows), handsets = plan.w.shape, len(plan.layers)
    width, owner = h.shape[1] // groups, np.arange(handsets).repeat(plan.layers)
    mapper, estimator, is_data = _grid(width)
    by_group = data.reshape(PORTS, 1, DATA_SYMBOLS, groups, width).transpose(3, 0, 1, 2, 4)
    ports = mapper(torch.from_numpy(by_group.reshape(groups, PORTS, 1, -1))).numpy()[
        :, : len(owner), 0
    ]
    gains = (
        h.reshape(SYMBOLS, groups, width, rows, antennas) @ plan.w[:, None][..., plan.w.any((0, 1))]
    )
    received = np.einsum("tgfks,gstf->gktf", gains, ports)
    received = (received + ldpc.noise(rng, received.shape)).astype(np.complex64)
    received = torch.from_numpy(received.reshape(groups, handsets, -1, SYMBOLS, width))

    found = {}
    for u in np.flatnonzero(plan.served).tolist():
        power = received[:, u].abs().square().mean() / len(owner)
        own = received[:, u : u + 1] / power.sqrt()
        # To (data symbol, group, subcarrier, antenna, ...).
        y = own[:, 0, :, is_data].permute(2, 0, 3, 1)
        estimate, variance = (
            x[:, 0, :, : len(owner), 0, is_data].permute(3, 0, 4, 1, 2)
            for x in estimator(own, 1 / power)
        )
        others = estimate[..., owner != u]
        disturbance = others @ others.mH + torch.diag_embed(1 / power + variance.sum(-1))
        equalized = mimo.lmmse_equalizer(
            y, estimate[..., owner == u], disturbance, precision="double"
        )
        found[u] = tuple(x.reshape(-1, x.shape[-1]).T for x in equalized)
    return found


@functools.cache
def _grid(width: int) -> tuple[Any, Any, Any]:
    from sionna.phy import nr, ofdm

    carrier = nr.CarrierConfig(subcarrier_spacing=int(SPACING / 1e3), n_size_grid=width // 12)
    ports = [nr.PUSCHDMRSConfig(**_DMRS, dmrs_port_set=[port]) for port in range(PORTS)]
    pilots = nr.PUSCHPilotPattern([nr.PUSCHConfig(carrier, port) for port in ports])
    grid = ofdm.ResourceGrid(SYMBOLS, width, SPACING, PORTS, pilot_pattern=pilots)
    estimator = nr.PUSCHLMMSEChannelEstimator(
        grid,
        dmrs_length=_DMRS["length"],
        dmrs_additional_position=_DMRS["additional_position"],
        num_cdm_groups_without_data=_DMRS["num_cdm_groups_without_data"],
        cov_mat_time=ofdm.tdl_time_cov_mat("A", _SPEED, CARRIER, _SLOT / SYMBOLS, SYMBOLS),
        cov_mat_freq=ofdm.tdl_freq_cov_mat("A", SPACING, width, _DELAY_SPREAD),
        order="f-t",
    )
    return ofdm.ResourceGridMapper(grid), estimator, ~pilots.mask[0, 0, :, 0].bool()


@functools.lru_cache(maxsize=32)
def _codec(bits: int, elements: int, order: int, rate: float, layers: int) -> tuple[Any, Any]:
    from sionna.phy import nr

    with warnings.catch_warnings(action="ignore"):  # rounding may take a rate just past 948 / 1024
        encoder = nr.TBEncoder(
            bits, elements * layers * order, rate / 1024, order, layers, channel_type="PDSCH"
        )
    assert encoder.tb_size == bits, "Sionna gives this block another size"
    return encoder, nr.TBDecoder(encoder, ldpc.ITERATIONS)

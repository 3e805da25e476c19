import tracemalloc

import channel_files as save
import numpy as np
import pytest
from channel_files import draw, read_all
from numpy.testing import assert_allclose

from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.meaning import paths
from offsetjax.datasets._reading.options import Reading

TONES = {"delays": "tau", "subcarriers": 8, "spacing": 1e6}


def delays(*shape):
    return np.random.default_rng(1).random(shape) * 1e-6


def summed(subscripts, a, tau, count=8):
    turns = np.exp(
        -2j * np.pi * tau[..., None] * np.fft.fftshift(np.fft.fftfreq(count)) * count * 1e6
    )
    return np.einsum(subscripts, a, turns)


@pytest.mark.parametrize("write", [save.npz, save.matlab7, save.hdf5_chunked])
@pytest.mark.parametrize(
    ("layout", "shape", "delay_shape", "subscripts"),
    [
        ("sionna", (2, 2, 2, 1, 5, 6, 2), (2, 2, 1, 6), "brqxtps,brxpf->bsfrqxt"),
        ("sionna", (2, 3, 2, 1, 5, 6, 1), (2, 3, 2, 1, 5, 6), "brqxtps,brqxtpf->bsfrqxt"),
        ("sionna", (2, 2, 1, 5, 6, 3), (2, 1, 6), "rqxtps,rxpf->sfrqxt"),
        ("sionna", (3, 1, 1, 5, 1, 1), (3, 1, 1), "rqxtps,rxpf->sfrqxt"),
        ("quadriga", (2, 5, 6, 3), (2, 5, 6, 3), "qtps,qtpsf->sfqt"),
        ("quadriga", (2, 5, 6, 3), (6, 3), "qtps,psf->sfqt"),
        ("deepmimo", (3, 1, 5, 6), (3, 6), "rqtp,rpf->frqt"),
    ],
)
def test_layouts(tmp_path, write, layout, shape, delay_shape, subscripts):
    a, tau = draw(*shape), delays(*delay_shape)
    h = read_all(write(tmp_path / "h", a=a, tau=tau), layout=layout, **TONES)
    assert h.shape[-3::2] == (8, 5)
    assert_allclose(h.ravel(), summed(subscripts, a, tau).ravel(), atol=1e-10)


def test_whole_taps_give_the_discrete_fourier_transform(tmp_path, monkeypatch):
    monkeypatch.setattr(paths, "_ENTRIES_AT_ONCE", 50)
    a = draw(5, 3, 4)
    path = save.npz(tmp_path / "h", a=np.stack([a.real, a.imag], 1), tau=np.arange(5) / 7e6)
    h = read_all(path, axes="path,complex,user,antenna", **TONES | {"subcarriers": 7})
    assert_allclose(h, np.fft.fftshift(np.fft.fft(a, 7, axis=0), 0), atol=1e-10)


def test_padding_is_no_path_but_a_lost_delay_is_a_fault(tmp_path):
    a, tau = draw(3, 4, 6), delays(3, 6)
    a[:2, :, 5] = 0
    want = summed("ktp,kpf->fkt", a, tau)
    a[1, :, 5], tau[:, 5], want[:, 2] = np.nan, np.nan, np.nan
    path = save.npz(tmp_path / "h", re=a.real, im=a.imag, tau=tau)
    h = read_all(path, imag_variable="im", axes="user,antenna,path", **TONES)
    assert_allclose(h, want, atol=1e-10)


def test_files_with_different_numbers_of_paths_and_a_pool(tmp_path):
    links = [(draw(9, 4, count), delays(9, count)) for count in (2, 5)]
    for index, (a, tau) in enumerate(links):
        save.npz(tmp_path / f"{index}.npz", a=a, tau=tau)
    want = np.stack([summed("ktp,kpf->fkt", *link) for link in links])
    options = {"axes": "user,antenna,path", **TONES}
    assert_allclose(read_all(tmp_path, **options), want, atol=1e-10)
    channels = open_channels(Reading(tmp_path, users_per_drop=3, **options))
    index = channels.read_values(0, 1)["user_index"][0]
    assert_allclose(channels.read(0, 8), np.concatenate(want, 1)[:, index], atol=1e-10)


def test_a_read_takes_memory_for_its_own_tones_only(tmp_path):
    path = save.npz(tmp_path / "h", a=np.ones((64, 8, 64, 24), "c8"), tau=delays(64, 8, 24))
    options = TONES | {"axes": "batch,user,antenna,path", "subcarriers": 4096}
    channels = open_channels(Reading(path, **options))
    tracemalloc.start()
    try:
        h = channels.read(4000, 5000)
        assert tracemalloc.get_traced_memory()[1] < 6 * h.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spacing": None}, "give all three"),
        ({"spacing": 0}, "--spacing must be positive"),
        ({"subcarriers": 0}, "positive integer"),
        ({"subcarriers": 10**6}, "above the limit of 65536"),
        (dict.fromkeys(TONES) | {"variable": "a"}, "a path axis needs --delays"),
        ({"axes": "batch,user,antenna,batch"}, "needs one path axis"),
        ({"axes": "frequency,user,antenna,path"}, "no frequency axis"),
        ({"axes": "batch,user,path,antenna"}, r"tau of shape \(3, 6\) does not fit"),
        ({}, "could run along different axes"),
    ],
)
def test_what_does_not_fit(tmp_path, options, cause):
    path = save.npz(tmp_path / "h", a=draw(3, 3, 4, 6), tau=delays(3, 6))
    with pytest.raises(ValueError, match=cause):
        read_all(path, **TONES | {"axes": "batch,user,antenna,path"} | options)


def test_the_tones_are_those_of_sionna(tmp_path):
    torch, channel = pytest.importorskip("torch"), pytest.importorskip("sionna.phy.channel")
    a, tau = draw(2, 3, 1, 1, 5, 6, 2).astype("c8"), delays(2, 3, 1, 6).astype("f")
    frequencies = channel.subcarrier_frequencies(8, 1e6)
    response = channel.cir_to_ofdm_channel(frequencies, torch.tensor(a), torch.tensor(tau))
    want = read_all(save.npy(tmp_path / "tones", response.cpu().numpy()), layout="sionna")
    got = read_all(save.npz(tmp_path / "h", a=a, tau=tau), layout="sionna", **TONES)
    assert_allclose(got, want, atol=1e-4 * abs(want).max())

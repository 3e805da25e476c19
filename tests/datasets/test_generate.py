import tracemalloc

import h5py
import jax
import numpy as np
import pytest
import zarr

from offsetjax.cli import main
from offsetjax.datasets import _generate as generating
from offsetjax.datasets import generate

SIZE = {"users": 4, "antennas": 8}
BLOCK = 8192


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def drawn(realizations=BLOCK + 100, **options):
    generate("h.npy", realizations=realizations, **SIZE, overwrite=True, **options)
    return np.load("h.npy")


def test_every_format_holds_the_same_channels():
    h = drawn(seed=3)
    for name in ("h.h5", "h.zarr"):
        flags = f"--realizations {len(h)} --users 4 --antennas 8 --seed 3"
        assert main(f"generate {name} {flags}".split()) == 0
    assert (h.shape, h.dtype) == ((BLOCK + 100, 4, 8), np.complex64)
    with h5py.File("h.h5") as file:
        np.testing.assert_array_equal(file["h"], h, strict=True)
    np.testing.assert_array_equal(zarr.open_group("h.zarr", mode="r")["h"][:], h, strict=True)


def test_the_seed_alone_decides_and_blocks_differ():
    h = drawn()
    assert len(np.unique(h[:, 0, 0])) == len(h)
    with jax.enable_x64(True), jax.default_prng_impl("rbg"), jax.threefry_partitionable(False):
        np.testing.assert_array_equal(drawn(5), h[:5], strict=True)
    assert not np.isin(drawn(5, seed=2**32 - 1), h).any()


@pytest.mark.parametrize(
    ("model", "precision", "dtype", "correlation"),
    [("rayleigh", "double", np.complex128, 0), ("correlated", "single", np.complex64, 0.7)],
)
def test_covariance_across_antennas(model, precision, dtype, correlation):
    rows = drawn(model=model, precision=precision).reshape(-1, 8)
    assert rows.dtype == dtype
    wanted = correlation ** abs(np.subtract.outer(range(8), range(8)))
    np.testing.assert_allclose(rows.conj().T @ rows / len(rows), wanted, atol=0.03)


def test_cell_has_the_mean_path_loss_of_a_disc():
    gain_db = 10 * np.log10((abs(drawn(model="cell")) ** 2).mean(-1))
    # The mean log distance on a disc is half below the radius's; fading on 8 antennas adds -0.28.
    assert gain_db.mean() == pytest.approx(-35.2 * np.log10(3200 / np.exp(0.5)) - 0.28, abs=0.3)


@pytest.mark.parametrize("name", ["big.npy", "big.h5", "big.zarr"])
def test_memory_is_a_fraction_of_the_file(name):
    generate(name, realizations=1, **SIZE)
    tracemalloc.start()
    try:
        generate(name, realizations=16 * BLOCK, **SIZE, overwrite=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16 * BLOCK * 256 / 2


@pytest.mark.parametrize("name", ["h.npy", "h.h5", "h.zarr"])
def test_an_interruption_leaves_the_earlier_file(name, folder, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    def interrupted(shape, dtype, *_):
        yield 0, np.ones((1, 4, 8), dtype)
        raise KeyboardInterrupt

    generate(name, realizations=2, **SIZE)
    before = contents()
    with pytest.raises(ValueError, match="--overwrite"):
        generate(name, realizations=3, **SIZE)
    monkeypatch.setattr(generating, "_blocks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        generate(name, realizations=3, **SIZE, overwrite=True)
    assert contents() == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("h.mat", "ending must be one of '.npy'"),
        ("missing/h.npy", "no folder"),
        ("h.npy --realizations 0", "--realizations must be"),
        ("h.npy --realizations 1000000000000000", "GB is free"),
        ("h.npy --antennas 100000", "error: --antennas must be at most"),
        ("h.npy --users 100000 --antennas 10000", "a realization may have"),
        ("h.npy --seed -1", "--seed must be"),
        ("h.npy --seed 4294967296", "--seed must be"),
        ("h.npy --model rician", "--model must be"),
        ("h.npy --precision half", "--precision must be"),
    ],
)
def test_bad_arguments_get_one_line_and_write_nothing(flags, cause, folder, capsys):
    assert main(f"generate --realizations 2 --users 4 --antennas 8 {flags}".split()) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(folder.iterdir())


def test_overwrite_spares_a_folder_that_holds_anything_else(folder):
    generate("h.zarr", realizations=2, **SIZE)
    (folder / "h.zarr" / "notes.txt").write_text("mine")
    with pytest.raises(ValueError, match="choose another output"):
        generate("h.zarr", realizations=2, **SIZE, overwrite=True)
    assert (folder / "h.zarr" / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"times": 4}, "need --model multipath"),
        ({"unlocked": True}, "need --model multipath"),
        ({"model": "multipath", "drift": -1.0}, "--drift must be"),
        ({"model": "multipath", "tones": 0}, "--tones must be"),
        ({"model": "multipath", "speed": -1.0}, "--speed must be"),
        ({"model": "multipath", "times": 10**6}, "a realization may have"),
    ],
)
def test_bad_soundings_are_refused(tmp_path, given, message):
    with pytest.raises(ValueError, match=message):
        generate(tmp_path / "h.npy", realizations=1, users=2, antennas=4, **given)

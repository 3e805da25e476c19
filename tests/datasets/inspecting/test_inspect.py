import channel_files as save
import numpy as np
import pytest
from channel_files import draw, follow
from published import fading

from offsetjax.cli import main
from offsetjax.datasets._inspecting.inspection import inspect_file

H = draw(5, 3, 4)


@pytest.mark.parametrize("write", [save.npz, save.matlab7, save.matlab73, save.zarr3])
def test_command_prints_shapes_counts_and_gains(tmp_path, write, capsys):
    h = np.full((5, 3, 4), 6e-4 + 8e-4j)
    h[0], h[1, 0, :2], h[2, 0, 0] = 0, np.nan, np.inf
    assert main(["inspect", str(write(tmp_path / "h", H=h, positions=np.ones((3, 2))))]) == 0
    printed = capsys.readouterr().out
    assert "H: shape (5, 3, 4)" in printed
    assert "positions: shape (3, 2)" in printed
    assert "12 zero, 2 NaN, 1 infinite in all 60 entries" in printed
    assert "mean -60.0 dB" in printed
    assert "--variable H" in printed
    assert "--noise-power 1e-8" in printed


@pytest.mark.parametrize(
    ("write", "variables", "expected"),
    [
        (save.npz, {"it's [b]$H": H, "x": np.ones(3)}, H),
        (save.hdf5, {"H_imag": H.imag, "H_real": H.real}, H),
        (save.npz, {"Hi": H.imag, "Hr": H.real}, H),
        (save.npz, {"I": H.real, "Q": H.imag}, H),
        (save.npy, {"H": np.stack([H.real, H.imag], -1)}, H),
        (save.matlab7, {"H": H.T}, H),
        (save.npy, {"H": H.T.reshape(1, 1, 4, 1, 3, 1, 5)}, H[None, None]),
    ],
)
def test_the_suggested_command_reads_the_file(tmp_path, write, variables, expected):
    path = write(tmp_path / "my data; 'v2'", **variables)
    np.testing.assert_array_equal(follow(path), expected, strict=True)


def test_pools_are_suggested(tmp_path):
    assert follow(save.npy(tmp_path / "h", draw(100, 1, 8, 3))).shape == (50, 3, 2, 8)
    for index in range(10):
        save.npy(tmp_path / f"user {index}.npy", draw(8))
    assert follow(tmp_path / "user *.npy").shape == (5, 2, 8)


def test_a_large_file_is_sampled_to_its_end(tmp_path):
    h = np.lib.format.open_memmap(tmp_path / "h.npy", "w+", "complex64", (2**15, 8, 64))
    h[-1] = np.nan
    h.flush()
    assert f"512 NaN, 0 infinite in a sample of {2**21} of {2**24}" in str(inspect_file(h.filename))


def test_names_cannot_steer_the_terminal(tmp_path):
    inspection = inspect_file(save.hdf5(tmp_path / "h", **{"H\x1b[2J": H, "x": 1}))
    assert "\x1b" not in str(inspection)
    assert inspection.shapes == {"H\x1b[2J": H.shape, "x": ()}


def test_what_is_not_read_is_named(tmp_path):
    inspection = inspect_file(save.npz(tmp_path / "h", config={"a": 1}))
    assert inspection.command is None
    assert "config holds pickled" in str(inspection)


@pytest.mark.parametrize("degrees", [False, True])
def test_an_unnamed_phase_is_paired_in_its_own_unit(tmp_path, degrees):
    # In radians the amplitude spans what degrees do, and neither is negative.
    h = fading(100, 4, 16)
    size = abs(h) * (50 if degrees else 300) / abs(h).max()
    phase = np.angle(h, deg=degrees) % (360 if degrees else 2 * np.pi)
    for arrays in ({"one": phase, "two": size}, {"two": size, "one": phase}):
        np.savez(tmp_path / "h.npz", **arrays)
        command = inspect_file(tmp_path / "h.npz").command
        assert "--variable two --phase-variable one" in command
        assert ("--phase-degrees" in command) == degrees

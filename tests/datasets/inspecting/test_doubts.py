"""When `precode` doubts a reading."""

import channel_files as save
import numpy as np
import pytest
from channel_files import read_all
from numpy.testing import assert_allclose
from published import POSITIONS, H, doubts, fading, physical

from offsetjax.datasets import inspect_file, precode_file


@pytest.mark.parametrize(
    ("stored", "options", "likely"),
    [
        (fading(16, 4, 5000), {}, "(5000 realizations of 4 users × 16 antennas)"),
        (H.T, {}, "--axes antenna,user,batch"),
        (H.mT, {}, "--axes batch,antenna,user"),
        (fading(2000, 3, 16), {"axes": "antenna,user,batch"}, "--axes batch,user,antenna"),
        (np.stack([H.real, H.imag], 1), {"imag_variable": "zero"}, "batch,complex,user,antenna"),
        (physical("uaf", 300, 8, 64)[:, None], {}, "--layout deepmimo"),
    ],
)
def test_an_implausible_reading_names_the_likely_one(tmp_path, stored, options, likely):
    assert likely in doubts(save.npy(tmp_path / "h", stored), **options)


@pytest.mark.parametrize(
    "shape",
    [(1, 1), (4, 4), (1, 8, 64), (2, 8, 4096), (10, 8, 1024), (50, 20, 400), (16, 64, 256)]
    + [(500, 16, 8), (7, 3, 5), (100, 1, 64), (3, 9, 16, 4, 32), (20, 40, 100), (4, 128, 512)],
)
def test_ordinary_and_unusual_sizes_are_not_doubted(tmp_path, shape):
    assert doubts(save.npy(tmp_path / "h", fading(*shape))) == ""


def test_a_phase_in_degrees_is_doubted(tmp_path):
    path = save.npz(tmp_path / "h", size=abs(H), phase=np.angle(H, deg=True))
    assert "--phase-degrees" in doubts(path, phase_variable="phase")
    unwrapped = save.npz(tmp_path / "h", size=abs(H), phase=np.unwrap(np.angle(H)))
    assert doubts(unwrapped, phase_variable="phase") == ""


def test_a_refusal_names_the_likeliest_reading(tmp_path):
    link = {"output": tmp_path / "out.npz", "noise_power": 1, "error_variance": 0}
    with pytest.raises(ValueError, match=r"--axes batch,user,antenna \(300 realizations of 3"):
        precode_file(save.matlab7(tmp_path / "h", H=H), **link)
    with pytest.raises(ValueError, match="likeliest reading is --variable H "):
        precode_file(save.npz(tmp_path / "h", H=H, positions=POSITIONS), **link)


def test_tones_taken_for_antennas_are_doubted(tmp_path):
    tones = fading(60, 8, 96, 1) * np.exp(-0.05j * np.arange(52)) + 0.05 * fading(60, 8, 96, 52)
    path = save.npy(tmp_path / "h", tones)
    assert "batch,user,antenna,frequency" in doubts(path, axes="batch,user,batch,antenna")


def test_a_phase_taken_for_an_imaginary_part_is_doubted(tmp_path):
    path = save.npz(tmp_path / "h", CSIamp=abs(H), CSI_phase=np.angle(H), CSIphase=np.angle(H))
    for phase in ("CSI_phase", "CSIphase"):
        assert "give --phase-variable" in doubts(path, variable="CSIamp", imag_variable=phase)


def test_paths_without_delays_are_doubted(tmp_path):
    path = save.npz(tmp_path / "h", pathGains=fading(40, 23, 4, 32))
    assert "as if it were a tone" in doubts(path)
    assert "Doubtful: pathGains is named like paths" in str(inspect_file(path))
    for name in ("H_3paths", "multipath_H"):
        assert doubts(save.npz(tmp_path / "h", **{name: H})) == ""


def test_nanoseconds_are_doubted_and_the_advice_gives_the_right_tones(tmp_path):
    a, nanoseconds = fading(20, 4, 16, 6), np.array([0, 30, 70, 150, 300, 500.0])
    path = save.npz(tmp_path / "h", a=a, tau=nanoseconds)
    options = {"axes": "batch,user,antenna,path", "delays": "tau", "subcarriers": 8}
    assert "--spacing 3e-05" in str(inspect_file(path))
    assert "--spacing 3e-05" in doubts(path, **options, spacing=30e3)
    assert doubts(path, **options, spacing=3e-5) == ""
    tones = a @ np.exp(-2j * np.pi * 1e-9 * nanoseconds[:, None] * 30e3 * np.arange(-4, 4))
    assert_allclose(read_all(path, **options, spacing=3e-5), np.moveaxis(tones, -1, 1), atol=1e-5)


def test_arrays_that_are_merged_on_purpose_are_not_doubted(tmp_path):
    path = save.npy(tmp_path / "h", physical("buaf", 1500, 4, 8, 13))
    assert doubts(path, axes="user,antenna,antenna,batch", users_per_drop=4) == ""


def test_the_summary_names_both_parts_and_suspects_the_axes(tmp_path):
    same = H[:, :1].repeat(3, 1)
    path = save.npz(tmp_path / "h", one=same.real, two=same.imag)
    link = {"variable": "one", "imag_variable": "two", "noise_power": 1, "error_variance": 0.01}
    summary = str(precode_file(path, tmp_path / "out.npz", **link))
    assert "with imaginary part two" in summary and "Wrong axes do this too" in summary


@pytest.mark.parametrize(
    ("options", "other_doubt"),
    [
        ({"axes": "antenna,user,batch,path", "delays": "tau"}, "it is implausible"),
        ({"axes": "batch,user,antenna,path", "delays": "tau", "variable": "W"}, "not be channels"),
        ({"axes": "batch,user,antenna,batch"}, "tones and no paths"),
        ({"axes": "batch,user,antenna,batch", "variable": "W"}, "not be channels"),
    ],
)
def test_nanoseconds_are_doubted_together_with_the_reading(tmp_path, options, other_doubt):
    a = fading(300, 4, 16, 6)
    path = save.npz(tmp_path / "h", a=a, W=a, tau=np.array([0, 30, 70, 150, 300, 500.0]))
    tones = {"subcarriers": 8, "spacing": 30e3} if "delays" in options else {}
    said = doubts(path, **{"variable": "a"} | options | tones)
    assert other_doubt in said and said.count("--spacing 3e-05") == 1


@pytest.mark.parametrize(("delay", "spacing", "said"), [(1, 3e-5, "GHz,"), (1e-9, 3e4, "Hz.")])
def test_the_summary_names_the_unit_of_the_spacing(tmp_path, delay, spacing, said):
    path = save.npz(tmp_path / "h", a=fading(2, 3, 8, 6), tau=np.arange(6.0) * 50 * delay)
    options = {"axes": "batch,user,antenna,path", "delays": "tau", "subcarriers": 4}
    link = {"noise_power": 1, "error_variance": 0.01}
    summary = str(precode_file(path, tmp_path / "out.npz", **options, spacing=spacing, **link))
    assert f"times {spacing:g} {said}" in " ".join(summary.split())

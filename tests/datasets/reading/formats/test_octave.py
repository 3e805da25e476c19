"""The files that `octave/write.m` wrote in Octave 7.3, and in the Octave here if there is one."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from channel_files import draw, npy, read_all, whole
from numpy.testing import assert_allclose, assert_array_equal

from offsetjax.datasets import load_result, precode_file
from offsetjax.datasets._reading.formats.contents import open_contents
from offsetjax.datasets._results import writers

KEPT = Path(__file__).parent / "octave"
OCTAVE = shutil.which("octave-cli")
H = (np.arange(1, 25) - 0.25j * np.arange(24, 0, -1)).reshape(2, 3, 4, order="F")
M = H[:, :, 0]
SHOWN = {
    "H": H,
    "M": M,
    "gaps": np.array([[1 + 2j, np.nan], [np.nan, -np.inf]]),
    "counts": np.int16([[1, 2, 3], [4, 5, 6]]),
    "span": np.array([[0, 0.1, 0.2, 0.3]]),
    "run.down": np.array([[5.0, 3, 1]]),
    "run.H": H,
    "run.inner.M": M,
    "users{:}": np.arange(1, 13)[:, None, None] * M,
    "grid{:,:}": np.arange(1, 7).reshape(2, 3, 1, 1) * M,
    "links(:).h": np.stack([M, -M]),
}
PICKED = {"users{11}": 11 * M, "grid{2}": 4 * M, "grid{1,3}": 3 * M, "links(2).h": -M}


def octave(folder, *arguments):
    if OCTAVE is None:
        pytest.skip("needs Octave")
    return subprocess.check_output([OCTAVE, "-q", *arguments], cwd=folder, text=True)


@pytest.fixture(scope="module", params=["kept", "fresh"])
def folder(request, tmp_path_factory):
    if request.param == "kept":
        return KEPT
    fresh = tmp_path_factory.mktemp("octave")
    octave(fresh, str(KEPT / "write.m"))
    return fresh


@pytest.mark.parametrize("name", ["text.mat", "hdf5.mat", "v7.mat"])
def test_every_array_reads_as_octave_shows_it(folder, name):
    with open_contents(folder / name) as contents:
        assert {x.name for x in contents.variables} - {"narrow", "nothing"} == set(SHOWN)
        assert {"note", "flags", "few", "run.title"} <= {x.split()[0] for x in contents.refusals}
        for variable, want in (SHOWN | PICKED).items():
            assert_array_equal(whole(contents.named(variable)), want, strict=True)
    h = read_all(folder / name, variable="H", axes="user,antenna,batch")
    assert_array_equal(h, H.transpose(2, 0, 1))


def test_single_precision_v4_and_csv(folder):
    narrow = read_all(folder / "text.mat", variable="narrow", axes="user,antenna")
    assert_array_equal(narrow, M.astype("complex64"), strict=True)
    for name in ("v4.mat", "M.csv"):
        assert_array_equal(read_all(folder / name, axes="user,antenna"), M)


def test_a_path_within_the_hdf5_file_keeps_the_order_of_h5py(folder):
    for name in ("H/value", "run/value/H/value"):
        assert_array_equal(read_all(folder / "hdf5.mat", variable=name), H.T)


def test_the_binary_format_is_named(folder):
    with pytest.raises(ValueError, match="from Octave, save -v7"):
        read_all(folder / "binary.mat")


@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_text_that_an_editor_saved_again(tmp_path, encoding, ending):
    text = "Messung f\u00fcr 3,5 GHz\n\n" + (KEPT / "text.mat").read_text().replace(
        "\n (", "\n\n ("
    )
    (tmp_path / "h").write_text(text, encoding, newline=ending)
    assert_array_equal(read_all(tmp_path / "h", variable="run.H", axes="batch,user,antenna"), H)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("(1,-6)", "(1,5,-6)", "line .* 49 of 48 numbers"),
        ("(1,-6)", "(1,x)", "damaged.*'x'"),
        ("(1,-6)", "", "46 of 48 numbers"),
        (" 2 3 4", " 2 3 4000000000000", "ended with 48 of"),
        ("# ndims: 3", "# ndims: x", "the sizes should stand"),
    ],
)
def test_text_that_was_changed_names_the_cause(tmp_path, old, new, cause):
    text = (KEPT / "text.mat").read_text()
    (tmp_path / "h").write_text(text[text.index("# name: H") :].replace(old, new, 1))
    with pytest.raises(ValueError, match=cause):
        read_all(tmp_path / "h", variable="H", axes="user,antenna,batch")


@pytest.mark.parametrize(
    ("kind", "numbers", "shape"),
    [
        ("double_range", "0.1 0.88 0.1", (1, 8)),
        ("double_range", "1 1000000000000 1", (1, 10**12)),
        ("range", "2 3 0", (1, 3)),
        ("range", "1 Inf 1", None),
        ("range", "1 0 1", None),
    ],
)
def test_a_range_is_counted_and_not_expanded(tmp_path, kind, numbers, shape):
    (tmp_path / "h").write_text(f"# name: r\n# type: {kind}\n# base, limit, increment\n{numbers}\n")
    with open_contents(tmp_path / "h") as contents:
        assert [x.shape for x in contents.variables] == ([shape] if shape else [])
        assert len(contents.refusals) == (shape is None)


def test_no_cut_of_the_text_gives_other_numbers(tmp_path):
    text = "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 1.25 2.5\n 3.75 4.125\n"
    for length in range(len(text) - 22, len(text)):
        (tmp_path / "h").write_text(text[:length])
        with pytest.raises(ValueError, match="has ended with"):
            read_all(tmp_path / "h")


@pytest.mark.parametrize("large", [False, True])
def test_octave_loads_a_result(tmp_path, monkeypatch, large):
    if large:
        monkeypatch.setattr(writers, "_MOST_V5_BYTES", 0)
    path, link = npy(tmp_path / "h", draw(5, 2, 4)), {"noise_power": 1, "error_variance": 1}
    precode_file(path, tmp_path / "r.mat", **link, sinr_db=-10)
    show = "printf('%.17g ', size(w), real(w), imag(w), power, served, status)"
    printed = np.array(octave(tmp_path, "--eval", f"load r.mat; {show}").split(), float)
    result = load_result(tmp_path / "r.mat")
    w = result["w"]
    arrays = (w.shape, w.real, w.imag, result["power"], result["served"], result["status"])
    assert w.any()
    assert_allclose(printed, np.concatenate([np.ravel(x, "F") for x in arrays]), rtol=1e-15)

"""MATLAB's cells and structs, and v4."""

from pathlib import Path

import channel_files as save
import h5py
import numpy as np
import pytest
import scipy.io
from channel_files import cells, draw, read_all
from numpy.testing import assert_array_equal

from offsetjax.datasets import _faults, inspect_file
from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.formats import hdf5, tree
from offsetjax.datasets._reading.formats.contents import open_contents
from offsetjax.datasets._reading.options import Reading

H = draw(9, 3, 4)
AXES = "batch,user,antenna"


@pytest.fixture(params=save.MATLAB)
def write(request, tmp_path):
    return lambda **variables: request.param(tmp_path / "h", **variables)


def test_fields_cells_and_stacks(write):
    path = write(run={"H": H, "deep": {"H": 2 * H}}, users=cells(H.swapaxes(0, 1)))
    for name, want in {"run.H": H, "run/H": H, "run(1).deep.H": 2 * H}.items():
        assert_array_equal(read_all(path, variable=name, axes=AXES), want, strict=True)
    assert_array_equal(read_all(path, variable="users{:}", axes="user,batch,antenna"), H)
    assert_array_equal(read_all(path, variable="users{2}", axes="batch,antenna"), H[:, 1:2])
    assert {"run.H", "run.deep.H", "users{:}"} <= set(inspect_file(path).shapes)


def test_a_pool_as_deepmimo_for_matlab_nests_it(write):
    pool = draw(11, 6, 5)
    pool[4] = 0
    users = [{"channel": h if h.any() else h.real, "loc": np.ones(3)} for h in pool]
    path = write(dataset=cells([{"user": cells(users)}]))
    options = {"variable": "dataset{1}.user{:}.channel", "axes": "user,antenna,batch"}
    channels = open_channels(Reading(path, **options, users_per_drop=2))
    index = channels.read_values(0, 25)["user_index"][::5]
    assert 4 not in index
    want = pool[index].transpose(0, 3, 1, 2)
    assert_array_equal(read_all(path, **options, users_per_drop=2), want)
    assert "'dataset{1}.user{:}.channel'" in inspect_file(path).command


def test_an_array_of_structs_and_cells_of_columns(write):
    links = np.array([(h[:, None], 0.5) for h in H[0]], [("h", object), ("noise", object)])
    path = write(links=links)
    options = {"variable": "links(:).h", "axes": "user,antenna", "noise_variable": "links(:).noise"}
    assert_array_equal(read_all(path, **options), H[0])
    assert open_channels(Reading(path, **options)).read_values(0, 1)["noise_power"].sum() == 1.5


def test_the_only_array_is_found_and_one_at_the_top_comes_first(write):
    assert_array_equal(read_all(write(C=cells(H)), axes=AXES), H)
    assert_array_equal(read_all(write(H=H, C=cells(2 * H)), axes=AXES), H)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("run", r"run holds run\.H"),
        ("run.G", r"holds run\.H"),
        ("run.H.x", "no fields or cells"),
        ("run.H(1,:)", "no fields or cells"),
        ("C", r"3 cells: take one with 'C\{1\}', or stack them all with 'C\{:\}'"),
        ("C{0}", "counts from 1"),
        ("C{4}", "counts from 1"),
        ("C{1,1,1}", "counts from 1"),
        ("C{1", "take one with"),
        ("C{3}", "dense numeric"),
        ("ragged{:}", r"ragged\{1\} of shape \(3, 4\) and ragged\{2\} of shape \(2, 4\)"),
    ],
)
def test_a_name_that_leads_to_no_array_says_why(write, name, cause):
    path = write(run={"H": H}, C=cells([H, H, "text"]), ragged=cells([H[0], H[0, :2]]))
    with pytest.raises(ValueError, match=cause) as error:
        read_all(path, variable=name, axes=AXES)
    assert "damaged" not in str(error.value)


def test_too_many_cells_are_refused(write):
    with open_contents(write(C=cells(H))) as contents, pytest.raises(ValueError, match="limit"):
        tree.select(contents._root, "C{:}", most=8)


def test_a_struct_too_large_to_load_does_no_harm_beside_the_channels(tmp_path, monkeypatch):
    monkeypatch.setattr(_faults, "available_memory", lambda: 2**20)
    path = save.matlab7(tmp_path / "h", H=H, run={"big": np.ones((512, 512))})
    assert_array_equal(read_all(path, variable="H", axes=AXES), H)
    with pytest.raises(ValueError, match="cannot be streamed.*-v7.3"):
        read_all(path, variable="run.big")


def test_v73_cells_are_read_only_as_far_as_needed(tmp_path, monkeypatch):
    channels = open_channels(
        Reading(save.matlab73_compressed(tmp_path / "h", C=cells(H)), axes=AXES)
    )
    reads, extents = [], hdf5.extents
    monkeypatch.setattr(hdf5, "extents", lambda box: reads.append(box) or extents(box))
    assert_array_equal(channels.read(2, 4), H[2:4])
    assert len(reads) == 2


def test_references_in_a_circle_or_to_another_file_end(tmp_path):
    path = save.matlab73(tmp_path / "h", C=cells(H))
    H.tofile(tmp_path / "raw")
    with h5py.File(path, "a") as file:
        far = file.create_dataset("#refs#/far", H.shape, H.dtype, external=str(tmp_path / "raw"))
        file["C"][...] = np.array([far.ref, *[file["C"].ref] * 8]).reshape(file["C"].shape)
    assert not inspect_file(path).shapes
    with pytest.raises(ValueError, match="outside the file"):
        read_all(path, variable="C{2}{1}")


@pytest.mark.parametrize("h", [H[0], H[0].astype("complex64"), H[0].real.astype("int16")])
def test_v4(tmp_path, h):
    scipy.io.savemat(tmp_path / "h", {"note": "text", "H": h}, appendmat=False, format="4")
    real = {} if h.dtype.kind == "c" else {"imag_variable": "zero"}
    assert_array_equal(read_all(tmp_path / "h", axes="antenna,user", **real), h.T)
    (tmp_path / "h").write_bytes((tmp_path / "h").read_bytes()[:-3])
    with pytest.raises(ValueError, match="cut short"):
        read_all(tmp_path / "h")


def test_big_endian_v4(tmp_path):
    head = np.array([1000, 3, 4, 1, 2], ">i4").tobytes() + b"H\0"
    parts = (part.astype(">f8").tobytes("F") for part in (H[0].real, H[0].imag))
    (tmp_path / "h").write_bytes(head + b"".join(parts))
    assert_array_equal(read_all(tmp_path / "h", axes="user,antenna"), H[0])


def test_an_unknown_type_and_a_wrong_checksum_are_damage(tmp_path):
    data = save.matlab6(path := tmp_path / "h", H=H).read_bytes()
    at = len(data) - H.imag.nbytes - 8
    path.write_bytes(data[:at] + b"\x63" + data[at + 1 :])
    with pytest.raises(ValueError, match="damaged.*unknown type"):
        read_all(path, axes=AXES)
    data = save.matlab7(path, H=draw(90, 30, 4)).read_bytes()
    path.write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
    with pytest.raises(ValueError, match="damaged.*data check"):
        read_all(path, axes=AXES)


def test_files_from_many_versions_of_matlab_are_not_taken_for_damaged():
    """SciPy ships them for its own tests: both byte orders, and v4 to v7."""
    paths = list((Path(scipy.io.matlab.__file__).parent / "tests/data").glob("test*_[4-7].*.mat"))
    if not paths:
        pytest.skip("this SciPy comes without its test files")
    for path in paths:
        with open_contents(path) as contents:
            assert "MATLAB" in contents.format, path
            assert contents.variables or contents.refusals or "empty" in path.name, path

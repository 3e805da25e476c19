import numpy as np
import pytest
import scipy.io

from offsetjax.datasets._channels import open_channels


def draw(*shape):
    rng = np.random.default_rng(0)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def read_all(path, **options):
    channels = open_channels(path, **options)
    return channels.read(0, len(channels)).reshape(channels.shape)


@pytest.fixture
def npy(tmp_path):
    def save(array):
        np.save(tmp_path / "h.npy", array)
        return tmp_path / "h.npy"

    return save


@pytest.fixture
def mat(tmp_path):
    def save(**variables):
        scipy.io.savemat(tmp_path / "h.mat", variables, do_compression=True)
        return tmp_path / "h.mat"

    return save


@pytest.mark.parametrize("shape", [(3, 4), (5, 3, 4), (2, 5, 3, 4)])
@pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, lambda h: h.astype(">c16")])
def test_npy_is_mapped_and_defaults_to_users_then_antennas(npy, shape, store):
    path = npy(store(draw(*shape)))
    assert isinstance(open_channels(path).array, np.memmap)
    np.testing.assert_array_equal(read_all(path), draw(*shape), strict=True)


def test_formats_are_told_apart_by_content(npy, mat, tmp_path):
    h = draw(5, 3, 4)
    for path in npy(h).rename(tmp_path / "a.mat"), mat(H=h).rename(tmp_path / "b.npy"):
        np.testing.assert_array_equal(read_all(path, axes="batch,user,antenna"), h)


def test_repeated_names_merge_and_batch_axes_stay(mat):
    stored = draw(2, 3, 4, 5, 6, 7)
    channels = open_channels(mat(H=stored), axes="antenna,batch,user,antenna,batch,user")
    assert channels.shape == (3, 6, 28, 10)
    h = channels.read(4, 15)
    for a, b, u, a2, b2, u2 in np.ndindex(stored.shape):
        if 4 <= 6 * b + b2 < 15:
            assert h[6 * b + b2 - 4, 7 * u + u2, 5 * a + a2] == stored[a, b, u, a2, b2, u2]


def test_matlab_batch_of_one_and_scalars_beside_it(mat):
    path = mat(H=draw(4, 3), carrier=3.5e9, note="text")
    np.testing.assert_array_equal(read_all(path, axes="antenna,user,batch"), draw(4, 3).T[None])


def test_variable_is_chosen_by_name(mat):
    path = mat(A=np.ones((3, 4)), B=draw(3, 4))
    np.testing.assert_array_equal(read_all(path, variable="B", axes="user,antenna"), draw(3, 4))


@pytest.mark.parametrize(
    ("stored", "precision", "expected"),
    [
        ("complex64", None, "complex64"),
        ("complex128", None, "complex128"),
        ("float32", None, "complex64"),
        ("int16", None, "complex64"),
        ("int32", None, "complex128"),
        ("complex64", "double", "complex128"),
        ("complex128", "single", "complex64"),
    ],
)
def test_precision(npy, mat, stored, precision, expected):
    h = np.ones((3, 4), stored)
    for path in npy(h), mat(H=h):
        assert read_all(path, axes="user,antenna", precision=precision).dtype == expected


@pytest.mark.parametrize(
    ("users", "rows"),
    [(2, [0, 1]), (slice(1, None, 2), [1, 3]), (slice(-2, None), [2, 3]), ([3, 0], [3, 0])],
)
def test_users(npy, users, rows):
    h = draw(2, 4, 5)
    np.testing.assert_array_equal(read_all(npy(h), users=users), h[:, rows])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"users": 5}, "1 to the 4 stored"),
        ({"users": 0}, "1 to the 4 stored"),
        ({"users": slice(0, 5)}, "beyond the 4"),
        ({"users": slice(2, 2)}, "no user"),
        ({"users": slice(0, 2, 0)}, "step of 0"),
        ({"users": [1, 4]}, "0 to 3; got 4"),
        ({"users": [1, 1]}, "twice"),
        ({"axes": "user,antenna"}, r"names 2 axes.*\(2, 4, 5\)"),
        ({"axes": "batch,user,tx"}, "got 'tx'"),
        ({"axes": "batch,batch,antenna"}, "one user axis"),
        ({"variable": "H"}, "leave out --variable"),
        ({"precision": "half"}, "--precision must be"),
    ],
)
def test_options_that_do_not_fit(npy, options, cause):
    with pytest.raises(ValueError, match=cause):
        open_channels(npy(draw(2, 4, 5)), **options)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.ones(4), "no channels"),
        (np.ones((0, 3, 4)), "no channels"),
        (np.ones((3, 4), bool), "must hold numbers"),
        (np.full((3, 4), None), "Python objects"),
        (np.ones((3, 4, 2)), "real and imaginary"),
        (np.ones((2000, 4)), "limit of 1024"),
    ],
)
def test_arrays_that_are_not_channels(npy, array, cause):
    with pytest.raises(ValueError, match=cause):
        open_channels(npy(array))


def test_matlab_is_never_guessed(mat):
    path = mat(A=draw(4, 3, 2), B=draw(5, 6))
    with pytest.raises(ValueError, match=r"A of shape \(4, 3, 2\), B .*\(5, 6\).*--variable"):
        open_channels(path)
    with pytest.raises(ValueError, match=r"\(4, 3, 2\).*--axes antenna,user,batch"):
        open_channels(path, variable="A")
    with pytest.raises(ValueError, match="no numeric variable 'C'; it has A"):
        open_channels(path, variable="C")
    with pytest.raises(ValueError, match="no dense numeric array"):
        open_channels(mat(S={"H": draw(3, 4)}))


@pytest.mark.parametrize("length", [0, 7, 100, 130, 150, 400, -10])
def test_truncated_files(npy, mat, length):
    for path in npy(draw(5, 3, 4)), mat(H=draw(5, 3, 4)):
        path.write_bytes(path.read_bytes()[:length])
        with pytest.raises(ValueError, match="truncated|empty|neither"):
            open_channels(path, axes="batch,user,antenna")


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (b"MATLAB 7.3".ljust(124) + b"\x00\x02IM", "v7.3"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"PK\x03\x04", "npz"),
    ],
)
def test_other_formats_are_named(tmp_path, header, cause):
    (tmp_path / "h").write_bytes(header)
    with pytest.raises(ValueError, match=cause):
        open_channels(tmp_path / "h")

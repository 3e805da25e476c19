import channel_files as save
import numpy as np
import pytest
from channel_files import draw
from numpy.testing import assert_array_equal

from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.options import Reading

AXES = "antenna,user,batch"
TABLE = np.arange(15.0).reshape(3, 5)


def values(path, **options):
    channels = open_channels(Reading(path, **{"axes": AXES} | options))
    return channels.read_values(1, len(channels))


@pytest.mark.parametrize("write", [save.npz, save.matlab7, save.matlab73, save.hdf5, save.zarr3])
def test_a_table_a_vector_and_a_number(tmp_path, write):
    table = np.where(TABLE == 7, np.nan, TABLE)
    stored = {"N0": table, "target": np.array([3, -6, 9]), "error": np.float32(0)}
    found = values(
        write(tmp_path / "h", H=draw(4, 3, 5), **stored),
        noise_variable="N0",
        sinr_db_variable="target",
        error_variance_variable="error",
        users=[2, 1],
    )
    assert_array_equal(found["noise_power"], table.T[1:, [2, 1]], strict=True)
    assert_array_equal(found["sinr_db"], np.tile([9.0, -6.0], (4, 1)), strict=True)
    assert_array_equal(found["error_variance"], np.zeros((4, 2)), strict=True)


@pytest.mark.parametrize("stored", [TABLE[:1], TABLE[:, :1], TABLE[None]])
def test_axes_of_size_one_repeat(tmp_path, stored):
    path = save.npz(tmp_path / "h", H=draw(4, 3, 5), e=stored)
    found = values(path, error_nmse_db_variable="e")["error_nmse_db"]
    assert_array_equal(found, np.broadcast_to(stored, (1, 3, 5))[0].T[1:])


def test_each_file_brings_its_own(tmp_path):
    save.npz(tmp_path / "1", H=np.ones((4, 3, 2, 2)), N0=1.0)
    save.npz(tmp_path / "2", H=np.ones((4, 3, 2, 2)), N0=TABLE[:, :2])
    found = values(tmp_path, axes=f"{AXES},complex", noise_variable="N0")
    assert_array_equal(found["noise_power"], [[1, 1, 1], [0, 5, 10], [1, 6, 11]])


@pytest.mark.parametrize(
    ("shape", "stored", "cause"),
    [
        ((4, 3, 5), TABLE.T, r"without antennas \(3, 5\)"),
        ((4, 3, 5), np.ones((4, 3, 5)), "without antennas"),
        ((4, 3, 5), TABLE + 1j, "is complex"),
        ((4, 3, 3), np.ones((1, 3)), "more than one axis"),
    ],
)
def test_values_that_do_not_fit(tmp_path, shape, stored, cause):
    path = save.matlab7(tmp_path / "h", H=draw(*shape), N0=stored)
    with pytest.raises(ValueError, match=f"--noise-variable.*{cause}"):
        values(path, noise_variable="N0")


@pytest.mark.parametrize("write", [save.npz, save.matlab7, save.matlab73])
@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
@pytest.mark.parametrize("axes", ["antenna,user,batch", "batch,antenna,user"])
def test_a_row_or_a_column_for_each_user_or_sample(tmp_path, write, shape, axes):
    sizes = [{"antenna": 4, "user": 3, "batch": 5}[name] for name in axes.split(",")]
    each = {"user": TABLE[:, 0].reshape(shape), "sample": TABLE[0].reshape(shape)}
    path = write(tmp_path / "h", H=draw(*sizes), **each)
    found = values(path, axes=axes, noise_variable="sample", sinr_db_variable="user")
    assert_array_equal(found["noise_power"], np.tile(TABLE[0, 1:, None], 3))
    assert_array_equal(found["sinr_db"], np.tile(TABLE[:, 0], (4, 1)))

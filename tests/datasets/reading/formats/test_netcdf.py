"""Files from the netCDF library, which also says what their packed values are."""

import channel_files as save
import h5py
import netCDF4
import numpy as np
import pytest
import xarray
import zarr
from channel_files import draw, read_all
from numpy.testing import assert_allclose, assert_array_equal

from offsetjax.datasets import inspect_file
from offsetjax.datasets._reading.channels import open_channels
from offsetjax.datasets._reading.options import Reading

H = draw(9, 3, 4)
PARTS = {"variable": "re", "imag_variable": "im"}
KINDS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"]


def write(path, kind, dtype="f4", unlimited=False, fill=None, rows=slice(None), **attributes):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.setncatts({"mode": "sounding", "variables": "a name that SciPy uses"})
        for name, size in zip(("sample", "user", "antenna"), H.shape, strict=True):
            file.createDimension(name, None if unlimited and name == "sample" else size)
        for name, part in (("re", H.real), ("im", H.imag)):
            variable = file.createVariable(name, dtype, tuple(file.dimensions), fill_value=fill)
            variable.setncatts(attributes | {"data": "measured", "dimensions": "three"})
            variable[rows] = part[rows]
    return path


def by_netcdf(path):
    with netCDF4.Dataset(path) as file:
        real, imag = (file[name][...].astype(float).filled(np.nan) for name in ("re", "im"))
    return real + 1j * imag


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("unlimited", [False, True])
def test_plain_and_record_variables(tmp_path, kind, unlimited):
    path = write(tmp_path / "h", kind, unlimited=unlimited)
    assert_array_equal(read_all(path, **PARTS), H.astype("complex64"), strict=True)
    inspection = inspect_file(path)
    assert set(inspection.shapes) == {"re", "im"}
    assert "--axes batch,user,antenna" in inspection.command and "0 sample" in str(inspection)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "options",
    [
        {"dtype": "i2", "scale_factor": 0.01, "add_offset": -3.0, "fill": -32768},
        {"dtype": "i2", "scale_factor": np.float32(0.01)},
        {"dtype": "f4"},
        {"dtype": "f4", "fill": -999.9},
        {"dtype": "f8", "missing_value": H.real[0, 0, 0]},
        {"dtype": "i1", "add_offset": -128.0, "_Unsigned": "true", "fill": -1},
    ],
)
def test_packed_and_missing_values(tmp_path, kind, options):
    path = write(tmp_path / "h", kind, rows=slice(0, 7), **options)
    h = read_all(path, **PARTS)
    assert np.isnan(h[7:]).all()
    assert_allclose(h, by_netcdf(path), rtol=1e-6)
    assert_allclose(h[1], H[1], atol=0.01)


def test_other_containers_follow_the_same_conventions(tmp_path):
    packed = np.stack([H.real, H.imag], -1).astype("i2")
    packed[2, 1] = -999
    want = np.where(packed[..., 0] == -999, np.nan, H / 4 + 1 + 1j)
    scaling = {"scale_factor": 0.25, "add_offset": 1}
    with h5py.File(tmp_path / "0", "w") as file:
        file["H"] = packed
        file["H"].attrs.update(scaling, _FillValue=np.int16(-999))
    names = {"_ARRAY_DIMENSIONS": list("buac")}
    zarr.create_array(
        tmp_path / "2", data=packed, zarr_format=2, fill_value=-999, attributes=scaling | names
    )
    zarr.create_array(tmp_path / "3", data=packed, attributes=scaling | {"_FillValue": -999})
    for name in "023":
        assert_array_equal(read_all(tmp_path / name, axes="batch,user,antenna,complex"), want)
    notes = open_channels(Reading(tmp_path / "0", axes="batch,user,antenna,complex")).notes
    assert notes == ["The values were unpacked: times 0.25, plus 1."]


@pytest.mark.parametrize(
    ("fill", "scaling", "zero"),
    [(0, {"scale_factor": 0.5}, np.nan), (None, {"scale_factor": 0.5}, 0), (0, {}, 0)],
)
def test_a_fill_value_of_zero_marks_gaps_among_packed_values(tmp_path, fill, scaling, zero):
    packed = np.int16([[[0, 0], [2, 4]]])
    attributes = scaling | {"_ARRAY_DIMENSIONS": list("uac")}
    zarr.create_array(
        tmp_path / "h", data=packed, zarr_format=2, fill_value=fill, attributes=attributes
    )
    want = [[zero, (2 + 4j) * scaling.get("scale_factor", 1)]]
    assert_array_equal(read_all(tmp_path / "h", axes="user,antenna,complex"), want)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("mark", "first"),
    [("NaN", -9), ("-Infinity", -9), (None, -9), ("-9", np.nan), ("AAAAAAAAIsA=", np.nan)]
    + [("none", None), ([1, [2]], None)],
)
def test_a_fill_value_in_words_concerns_its_own_array(tmp_path, version, mark, first):
    group = zarr.create_group(tmp_path / "h", zarr_format=version)
    group.create_array("H", data=H)
    group.create_array("x", data=np.array([[-9.0, 1]]), attributes={"_FillValue": mark})
    assert_array_equal(read_all(tmp_path / "h", variable="H"), H)
    other = {"variable": "x", "imag_variable": "zero"}
    if first is None:
        with pytest.raises(ValueError, match="_FillValue that is not a number"):
            read_all(tmp_path / "h", **other)
    else:
        assert_array_equal(read_all(tmp_path / "h", **other), [[first, 1]])


@pytest.mark.parametrize("version", [2, 3])
def test_a_complex_fill_value_as_xarray_writes_it(tmp_path, version):
    want = np.where(H[2, 1, 0] == H, np.nan, H)
    dataset = xarray.Dataset({"H": (("sample", "user", "antenna"), want)})
    options = {"zarr_format": version, "consolidated": False}
    dataset.to_zarr(tmp_path / "h", encoding={"H": {"_FillValue": -999 - 9j}}, **options)
    assert zarr.open_array(tmp_path / "h/H")[2, 1, 0] == -999 - 9j
    assert_array_equal(read_all(tmp_path / "h"), want)


@pytest.mark.parametrize("scale", ["large", [1, 2], np.nan])
def test_a_scale_that_is_no_number_is_refused(tmp_path, scale):
    with h5py.File(save.hdf5(tmp_path / "h", H=H), "a") as file:
        file["H"].attrs["scale_factor"] = scale
    with pytest.raises(ValueError, match="scale_factor that is not a number"):
        read_all(tmp_path / "h")


@pytest.mark.parametrize("unlimited", [False, True])
def test_every_cut_of_a_classic_file_is_refused(tmp_path, unlimited):
    whole = write(tmp_path / "h", KINDS[0], unlimited=unlimited).read_bytes()
    for length in range(4, len(whole), 13):
        (tmp_path / "h").write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cut short"):
            read_all(tmp_path / "h", **PARTS)

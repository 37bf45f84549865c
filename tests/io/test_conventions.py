"""Gaps, packing and labels in netCDF, Zarr and HDF5. The netCDF library is the judge."""

import shutil
import subprocess
import sys
import warnings

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import npqn

X = np.arange(24.0).reshape(2, 3, 4)
GAPPY = np.where(X == 7, np.nan, X)
VERSIONS = "NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"


def netcdf(path, version="NETCDF4", sizes=X.shape):
    file = netCDF4.Dataset(path, "w", format=version)
    for name, size in zip("ijk", sizes, strict=True):
        file.createDimension(name, size)
        file.createVariable(name, "f8", (name,))[:] = 100 + np.arange(size)
    return file


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("f4", {}),
        ("i4", {}),
        ("i2", {"scale_factor": 0.01, "add_offset": 3.0}),
        ("f4", {"valid_range": np.float32([2, 9])}),
        ("i2", {"scale_factor": 0.5, "valid_max": np.int16(10)}),
        ("i4", {"valid_min": np.int32(3), "missing_value": np.int32([5, 6])}),
    ],
    ids=str,
)
def test_netcdf_as_its_library_reads_it(
    kind, attributes, version, large, tmp_path, monkeypatch
):
    with netcdf(path := tmp_path / "x.nc", version) as file:
        variable = file.createVariable("v", kind, tuple("ijk"))
        variable.setncatts(attributes)
        variable[0] = X[0]
    with netCDF4.Dataset(path) as file:
        wanted = file["v"][...].astype(float).filled(np.nan)
    monkeypatch.setattr("npqn._io.request.LARGE", 10 if large else 1000)
    found = npqn.read(path)
    assert np.isnan(wanted[1]).all()
    assert_allclose(found, wanted, rtol=1e-12)
    assert (found.dims, list(found.labels[0])) == (tuple("ijk"), [100, 101])


@pytest.mark.parametrize(
    ("kind", "stored", "attributes"),
    [
        ("f4", -999.9, {"missing_value": np.float64(-999.9)}),
        ("f8", -999.9, {"missing_value": np.float32(-999.9)}),
        ("f8", -999, {"missing_value": "-999"}),
        ("i2", -999, {"missing_value": -999.0}),
        ("i2", 30000, {"scale_factor": 0.5, "valid_range": [0.0, 23.0]}),
        ("i2", -1999, {"scale_factor": 0.5, "missing_value": -999.5}),
        ("i1", -1, {"_Unsigned": "true", "missing_value": np.int8(-1)}),
    ],
    ids=str,
)
def test_marks_of_another_type(kind, stored, attributes, tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        values = np.where(X == 7, stored, X / attributes.get("scale_factor", 1))
        file["v"] = values.astype(kind)
        file["v"].attrs.update(attributes)
    assert_array_equal(npqn.read(tmp_path / "x.h5"), GAPPY)


def test_bytes_keep_all_their_values_and_integers_their_type(tmp_path):
    for kind, value in ("u1", 255), ("i4", 7):
        with netcdf(tmp_path / "x.nc") as file:
            file.createVariable("v", kind, tuple("ijk"))[:] = value
        found = npqn.read(tmp_path / "x.nc").values
        assert (found.dtype, found.min()) == (kind, value)


@pytest.mark.parametrize("first", ["h5py", "netCDF4"])
def test_any_compression_whatever_was_imported_first(first, tmp_path):
    blosc = [f"blosc_{name}" for name in ("lz", "lz4", "lz4hc", "zlib", "zstd")]
    for name in "zlib", "szip", "zstd", "bzip2", *blosc:
        with netcdf(path := tmp_path / f"{name}.nc", sizes=(20, 30, 40)) as file:
            if getattr(file, f"has_{name.partition('_')[0]}_filter", lambda: True)():
                group = file.createGroup("g")
                group.createVariable("v", "f8", tuple("ijk"), compression=name)[:] = 2
                continue
        path.unlink()
    code = f"""
import os, pathlib
os.environ.pop("HDF5_PLUGIN_PATH", None)  # which our own import of netCDF4 has set
import {first}, numpy, npqn, npqn._io.request
for npqn._io.request.LARGE in 1e9, 400:
    for path in pathlib.Path().glob("*.nc"):
        X = npqn.read(path)
        assert (numpy.asarray(X).sum(), X.labels[2][-1]) == (48000, 139), path
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize("version", [*VERSIONS, "MATLAB"])
def test_readers_leave_the_warning_filters_alone(version, tmp_path, monkeypatch):
    """Other threads would see a change, even one that is undone afterwards."""
    if version == "MATLAB":
        scipy.io.savemat(path := tmp_path / "x.mat", {"v": X[..., :3]})
    else:
        with netcdf(path := tmp_path / "x.nc", version, (2, 3, 1)) as file:
            file.createVariable("v", "f8", tuple("ijj"))[:] = X[..., :3]
    assert_array_equal(npqn.read(path), X[..., :3])
    seen = []
    monkeypatch.setattr(
        npqn.LabeledTensor, "__post_init__", lambda _: seen.append(warnings.filters)
    )
    npqn.read(path)
    assert seen
    assert all(filters is warnings.filters for filters in seen)


def test_a_repeated_dimension_and_labels_in_a_group_above(tmp_path):
    with netcdf(tmp_path / "x.nc", sizes=(2, 3, 1)) as file:
        file.createGroup("g").createVariable("v", "f8", tuple("ijj"))[:] = X[..., :3]
    found = npqn.read(tmp_path / "x.nc")
    assert_array_equal(found, X[..., :3])
    assert (found.dims, list(found.labels[2])) == (("i", "j_1", "j_2"), [100, 101, 102])


@pytest.mark.parametrize("version", VERSIONS)
def test_a_cut_netcdf_file_is_refused(version, tmp_path):
    with netcdf(path := tmp_path / "x.nc", version) as file:
        file.createVariable("v", "f8", tuple("ijk"))[:] = X
    path.write_bytes(path.read_bytes()[:-16])
    with pytest.raises(npqn.FormatError, match=r"x\.nc"):
        npqn.read(path)


@pytest.mark.filterwarnings("ignore:.*(specification|Zarr V3)")
@pytest.mark.parametrize("version", [2, 3])
def test_xarrays_fill_in_zarr_wherever_the_array_lies(version, tmp_path):
    days = np.array(["2024-01-01", "2024-02-01"], "datetime64[ns]")
    data = xr.Dataset({"v": (tuple("ijk"), GAPPY)}, {"i": days, "j": list("abc")})
    encoding, path = {"v": {"_FillValue": -9999.0}}, tmp_path / "x.zarr"
    data.to_zarr(path, zarr_format=version, encoding=encoding, consolidated=False)
    assert_array_equal(npqn.read(shutil.copytree(path / "v", tmp_path / "v.zarr")), GAPPY)
    xr.testing.assert_equal(npqn.read(path).to_xarray(), data.v)
    zarr.open_group(path).create_array("notes", data=np.arange(3))
    xr.testing.assert_equal(npqn.read(path).to_xarray(), data.v)


@pytest.mark.parametrize(("fill", "read"), [(-9999, np.nan), (0, 0), (1, 1)])
def test_the_fill_of_a_plain_array(fill, read, tmp_path):
    zarr.create_array(tmp_path / "x.zarr", shape=X.shape, dtype="i2", fill_value=fill)[
        0
    ] = 5
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("v", X.shape, "i2", fillvalue=fill)[0] = 5
    for name in "x.zarr", "x.h5":
        assert_array_equal(npqn.read(tmp_path / name).values[:, 0, 0], [5, read])


@pytest.mark.parametrize("version", [2, 3])
def test_the_finest_level_of_a_pyramid_is_the_data(version, tmp_path):
    def pyramid(group, values):
        names = {"dimension_names": list("zyx")} if version == 3 else {}
        group.create_array("s0", data=values, **names)
        group.create_array("s1", data=values[:, ::2, ::2], **names)
        levels, axes = [{"path": "s0"}, {"path": "s1"}], [{"name": n} for n in "zyx"]
        facts = {"multiscales": [{"datasets": levels, "axes": axes}]}
        group.attrs.update({"ome": facts} if version == 3 else facts)

    pyramid(root := zarr.open_group(path := tmp_path / "x.zarr", zarr_format=version), X)
    pyramid(root.create_group("labels").create_group("cells"), X // 9)
    for source in path, path / "s0":
        assert_array_equal(npqn.read(source), X)
    assert npqn.read(path).dims == tuple("zyx")
    assert_array_equal(npqn.read(path, variable="s1"), X[:, ::2, ::2])


def test_zarr_dimensions_without_names(tmp_path):
    group = zarr.open_group(tmp_path / "x.zarr")
    group.create_array("v", data=X, dimension_names=["a", None, None])
    assert npqn.read(tmp_path / "x.zarr").dims == ("a", "mode_1", "mode_2")

"""Binary formats, as other libraries write them."""

import io
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import npqn

import support

X = np.arange(60.0).reshape(3, 4, 5)
LABELED = xr.DataArray(
    X, {"sample": ["a", "µ", "=c"], "nm": [1.5, 2, 3, 4]}, ["sample", "nm", "t"]
)


def as_v73(path, **variables):
    """A file laid out as MATLAB's -v7.3 lays it out."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), value.get("class", "struct")
            for field in value.keys() - {"class"}:
                put(node, field, value[field])
        elif value.dtype == object:
            references = group.file.require_group("#refs#")
            cells = [
                put(references, f"r{len(references)}", cell).ref for cell in value.flat
            ]
            stored = np.array(cells, h5py.ref_dtype).reshape(value.shape).T
            node, kind = group.create_dataset(name, data=stored), "cell"
        elif value.size == 0:
            node, kind = group.create_dataset(name, data=np.zeros(2, np.uint64)), "double"
            node.attrs["MATLAB_empty"] = 1
        elif value.dtype.kind == "U":
            codes = np.array([list(map(ord, row)) for row in value], np.uint16)
            node, kind = group.create_dataset(name, data=codes.T), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def as_v5(path, **variables):
    def converted(value):
        if not isinstance(value, dict):
            return value
        fields = sorted(value.keys() - {"class"})
        record = np.empty((1, 1), [(name, object) for name in fields])
        for name in fields:
            record[name][0, 0] = value[name]
        return scipy.io.matlab.MatlabObject(record, value["class"])

    scipy.io.savemat(path, {name: converted(value) for name, value in variables.items()})


def as_hdf5(path):
    with h5py.File(path, "w") as file:
        file["other"] = np.ones((2, 2))
        file.create_dataset("run/X", data=X, chunks=(2, 2, 5), compression="gzip")


def as_zarr_group(path):
    zarr.create_array(path, name="run/X", data=X)


WRITERS = {
    "x.npy": lambda path: np.save(path, np.asfortranarray(X)),
    "x.npz": lambda path: np.savez(path, y=np.ones(3), X=X, pickled=np.array([{}])),
    "packed.npz": lambda path: np.savez_compressed(path, X=X),
    "x.mat": lambda path: as_v5(path, X=X, y=np.ones((3, 2))),
    "v73.mat": lambda path: as_v73(path, X=X, note=np.array(["text"])),
    "x.h5": as_hdf5,
    "x.nc": lambda path: LABELED.to_netcdf(path, engine="h5netcdf"),
    "netcdf.h5": lambda path: LABELED.to_netcdf(path, engine="h5netcdf", group="run"),
    "classic.nc": lambda path: LABELED.to_netcdf(path, engine="scipy"),
    "x.zarr": lambda path: zarr.save_array(path, X),
    "group.zarr": as_zarr_group,
    "xarray.zarr": lambda path: LABELED.to_zarr(path, zarr_format=2),
}


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_loaded_or_lazy(name, large, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name)
    path = (tmp_path / name).rename(tmp_path / name.upper())
    if large:
        monkeypatch.setattr("npqn._io.request.LARGE", 400)
        monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", 20)
    found = npqn.read(path)
    assert_array_equal(np.asarray(found), X)
    assert (type(found.values) is np.ndarray) == (
        not large or name in ("packed.npz", "x.mat")
    )
    result = npqn.cp(found, 1)
    assert result.relative_error == pytest.approx(npqn.cp(X, 1).relative_error)
    if ".nc" in name or name in ("netcdf.h5", "xarray.zarr"):
        assert result.dims == LABELED.dims
        xr.testing.assert_identical(found.to_xarray(), LABELED)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name in WRITERS if "zarr" not in name])
def test_a_cut_file_is_a_format_error(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    whole = path.read_bytes()
    for length in 0, 7, 150, len(whole) // 2:
        path.write_bytes(whole[:length])
        with pytest.raises(npqn.FormatError, match=name):
            npqn.read(path)


def test_fill_values_and_packing_are_undone(tmp_path):
    gappy = LABELED.where(LABELED != 7).rename("X")
    packing = {"X": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -99}}
    gappy.to_netcdf(tmp_path / "x.nc", engine="h5netcdf", encoding=packing)
    assert_array_equal(npqn.read(tmp_path / "x.nc"), gappy)
    gappy.to_zarr(tmp_path / "x.zarr", encoding=packing, zarr_format=2)
    assert_array_equal(npqn.read(tmp_path / "x.zarr" / "X"), gappy)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["X"] = np.where(X == 7, -99, 2 * X).astype(np.int16)
        file["X"].attrs.update(_FillValue=-99, scale_factor=0.5)
    assert_array_equal(npqn.read(tmp_path / "x.h5"), gappy)
    months = xr.DataArray(range(5), dims="t", attrs={"units": "months since 2000-01-01"})
    unwritten = (
        gappy.fillna(9.969209968386869e36).astype(np.float32).assign_coords(t=months)
    )
    unwritten.to_netcdf(
        tmp_path / "y.nc", engine="h5netcdf", encoding={"X": {"_FillValue": None}}
    )
    assert_array_equal(npqn.read(tmp_path / "y.nc"), gappy)


def test_dimension_scales_are_labels(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["X"], file["nm"], file["names"] = X, [5, 6, 7, 8], ["a", "b", "µ"]
        for mode, name in enumerate(["names", "nm"]):
            file[name].make_scale()
            file["X"].dims[mode].attach_scale(file[name])
        file["X"].dims[0].label = "sample"
    found = npqn.read(tmp_path / "x.h5")
    assert found.dims == ("sample", "nm", "mode_2")
    assert [list(found.labels[0]), list(found.labels[1]), found.labels[2]] == [
        ["a", "b", "µ"],
        [5, 6, 7, 8],
        None,
    ]


@pytest.mark.parametrize("write", [as_v5, as_v73])
def test_the_objects_of_matlabs_toolboxes(write, tmp_path):
    path, size, nothing = tmp_path / "x.mat", np.array([3.0, 4, 5]), np.empty((0, 0))
    write(path, T={"class": "tensor", "data": X, "size": size})
    assert_array_equal(npqn.read(path), X)
    write(path, T={"class": "tensor", "data": X[:, :, 0], "size": np.array([3.0, 4, 1])})
    assert_array_equal(npqn.read(path), X[:, :, :1])
    write(path, run={"class": "struct", "spectra": X, "data": size})
    assert_array_equal(npqn.read(path), npqn.read(path, variable="run.spectra"))
    assert_array_equal(npqn.read(path), X)
    write(path, X=np.hstack([X[:, :, k] for k in range(5)]), DimX=size)
    assert_array_equal(npqn.read(path), X)

    subs, vals = np.argwhere(X % 7 == 1) + 1.0, X[X % 7 == 1][:, None]
    write(path, S={"class": "sptensor", "subs": subs, "vals": vals, "size": size})
    assert_array_equal(npqn.read(path).values.toarray(), X * (X % 7 == 1))
    write(path, S={"class": "sptensor", "subs": subs + 1, "vals": vals, "size": size})
    with pytest.raises(npqn.FormatError, match=r"variable S: row . of subs"):
        npqn.read(path)

    def cells(*first):
        array = np.empty((3, 2), object)
        for mode, cell in enumerate(first):
            array[mode, 0], array[mode, 1] = cell, nothing
        return array

    dataset = {
        "class": "dataset",
        "data": X,
        "include": cells(np.array([1.0, 3]), np.arange(1.0, 5), np.array([2.0, 3, 5])),
        "label": cells(np.array(["ab", "cd", "e "]), nothing, nothing),
        "axisscale": cells(nothing, nothing, np.arange(250.0, 255)),
        "title": cells(np.array(["Sample"]), nothing, np.array(["Emission"])),
    }
    write(path, D=dataset)
    found = npqn.read(path)
    assert_array_equal(found, X[[0, 2]][:, :, [1, 2, 4]])
    assert found.dims == ("Sample", "mode_1", "Emission")
    assert (list(found.labels[0]), list(found.labels[2])) == (["ab", "e"], [251, 252, 254])


def test_a_sparse_matlab_matrix(tmp_path):
    as_v5(tmp_path / "x.mat", S=scipy.sparse.csc_array(X[0]))
    assert_array_equal(npqn.read(tmp_path / "x.mat").values.toarray(), X[0])


@pytest.mark.parametrize("kind", ["coo", "csr", "dia"])
def test_scipys_sparse_matrices(kind, tmp_path):
    scipy.sparse.save_npz(tmp_path / "x.npz", scipy.sparse.coo_array(X[0]).asformat(kind))
    assert_array_equal(npqn.read(tmp_path / "x.npz").values.toarray(), X[0])


def test_scipys_sparse_tensors(tmp_path):
    """Each SciPy writes one of these two layouts, and the older has lost coordinates."""
    listed = scipy.sparse.coo_array(X)
    scipy.sparse.save_npz(tmp_path / "x.npz", listed)
    with np.load(tmp_path / "x.npz") as file:
        rest = {name: file[name] for name in set(file) - {"coords", "row", "col"}}
    np.savez(tmp_path / "new.npz", coords=listed.coords, **rest)
    np.savez(tmp_path / "old.npz", row=listed.coords[1], col=listed.coords[2], **rest)
    if np.lib.NumpyVersion(scipy.__version__) >= "1.17.0":
        assert_array_equal(npqn.read(tmp_path / "x.npz").values.toarray(), X)
    assert_array_equal(npqn.read(tmp_path / "new.npz").values.toarray(), X)
    with pytest.raises(npqn.FormatError, match="only 2 of each entry's 3 coordinates"):
        npqn.read(tmp_path / "old.npz")


def test_a_sparse_file_with_a_wild_index_is_refused(tmp_path):
    matrix = scipy.sparse.csr_array(X[0])
    matrix.indptr[1] = 10**6
    scipy.sparse.save_npz(tmp_path / "x.npz", matrix)
    with pytest.raises(npqn.FormatError, match="indptr"):
        npqn.read(tmp_path / "x.npz")


def test_a_link_is_followed_if_it_is_named(tmp_path):
    as_hdf5(tmp_path / "x.h5")
    with h5py.File(tmp_path / "main.h5", "w") as file:
        file["entry"] = h5py.ExternalLink("x.h5", "/run")
    with pytest.raises(npqn.FormatError, match="links are not searched"):
        npqn.read(tmp_path / "main.h5")
    assert_array_equal(npqn.read(tmp_path / "main.h5", variable="/entry/X"), X)


def test_a_fill_value_of_zero_is_pointed_out(tmp_path):
    group = zarr.open_group(tmp_path / "x.zarr", mode="w", zarr_format=2)
    dims = {"_ARRAY_DIMENSIONS": list("abc")}
    group.create_array("X", shape=X.shape, dtype=X.dtype, attributes=dims)[...] = X
    with pytest.warns(UserWarning, match="zeros are missing"):
        assert_array_equal(npqn.read(tmp_path / "x.zarr"), np.where(X, X, np.nan))


def test_xarrays_slow_lazy_transpose_is_pointed_out(tmp_path, monkeypatch):
    monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", 20)
    LABELED.to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    with xr.open_dataarray(tmp_path / "x.nc") as lazy:
        with pytest.warns(UserWarning, match="very slowly") as caught:
            turned = npqn.cp(lazy.T, 1)
        assert caught[0].filename == __file__
        assert turned.relative_error == pytest.approx(npqn.cp(lazy, 1).relative_error)


def test_dorrit_lies_on_its_wavelengths():
    found = npqn.read(support.data_file("dorrit.mat"))
    assert_array_equal(found, support.dorrit())
    assert found.dims == ("Sample", "Emission", "Excitation")
    assert [(along[0], along[-1]) for along in found.labels] == [
        ("PAM", "SAL"),
        (250, 681),
        (230, 315),
    ]


def test_the_candidates_are_listed(tmp_path):
    np.savez(path := tmp_path / "x.npz", A=X, B=X[1:], c=X[0])
    with pytest.raises(npqn.FormatError, match=r"A \(3, 4, 5\), B \(2, 4, 5\), c \(4, 5\)"):
        npqn.read(path)
    with pytest.raises(npqn.FormatError, match="no numeric array called 'C'"):
        npqn.read(path, variable="C")
    assert_array_equal(npqn.read(path, variable="c"), X[0])
    with pytest.raises(npqn.FormatError, match="decimal does not apply"):
        npqn.read(path, decimal=",")


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "x.npy", X.astype(object))
    with pytest.raises(npqn.FormatError, match="pickled"):
        npqn.read(tmp_path / "x.npy")
    zarr.save_array(tmp_path / "x.zarr", X, zarr_format=2)
    metadata = tmp_path / "x.zarr" / ".zarray"
    metadata.write_text(
        metadata.read_text().replace('"filters": null', '"filters": [{"id": "pickle"}]')
    )
    with pytest.raises(npqn.FormatError, match="pickled"):
        npqn.read(tmp_path / "x.zarr")


@pytest.mark.parametrize(
    ("shape", "cause"),
    [((10**5,) * 3, "needs"), ((10**15, 1, 1), "GB of memory"), ((1,) * 33, "33 modes")],
)
def test_absurd_headers_are_refused_before_allocating(shape, cause, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    (tmp_path / "x.npy").write_bytes(header.getvalue() + bytes(8))
    with zipfile.ZipFile(tmp_path / "x.npz", "w") as archive:
        archive.write(tmp_path / "x.npy", "X.npy")
    for name in "x.npy", "x.npz":
        with pytest.raises(npqn.FormatError, match=cause):
            npqn.read(tmp_path / name)


def test_an_absurd_matlab_header_is_refused(tmp_path):
    as_v5(path := tmp_path / "x.mat", X=X)
    path.write_bytes(
        path.read_bytes().replace(
            struct.pack("<3i", 3, 4, 5), struct.pack("<3i", *[10**6] * 3)
        )
    )
    with pytest.raises(npqn.FormatError, match="GB of memory"):
        npqn.read(path)


def cell_array(*items):
    cells = np.empty((1, len(items)), object)
    for number, item in enumerate(items):
        cells[0, number] = item
    return cells


@pytest.mark.parametrize("write", [as_v5, as_v73])
def test_a_cell_array_of_matrices(write, tmp_path):
    write(path := tmp_path / "x.mat", C=cell_array(*X), y=np.ones((3, 2)))
    assert_array_equal(npqn.read(path), X)
    write(path, C=cell_array(*X), X=2 * X)
    assert_array_equal(npqn.read(path), 2 * X)
    write(path, C=cell_array(X[0], X[1, 1:]))
    with pytest.raises(npqn.FormatError, match="from 3 to 4 rows"):
        npqn.read(path)


@pytest.mark.parametrize("write", [as_v5, as_v73])
@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (1, 2, 0)], ids=str)
def test_wavelengths_beside_the_data(write, axes, tmp_path):
    emission, excitation = np.arange(300.0, 304), np.arange(250.0, 255)
    turned, path = X.transpose(axes), tmp_path / "x.mat"
    names = cell_array(*(np.array([name]) for name in "abc"))
    fields = {"X": turned, "backupX": turned + 1, "Em": emission, "Ex": excitation}
    for variables in [
        {"X": turned, "EmAx": emission, "ExAx": excitation},
        {"mydata": {"class": "struct", "filelist": names, **fields}},
    ]:
        write(path, **variables)
        found = npqn.read(path).to_xarray().transpose("sample", "emission", "excitation")
        assert_array_equal(found, X)
        assert_array_equal(found.excitation, excitation)
    assert list(found["sample"]) == list("abc")


def test_complex_and_empty_sparse_arrays_of_v73(tmp_path):
    pairs = np.empty(X.shape, [("real", "f8"), ("imag", "f8")])
    pairs["real"], pairs["imag"] = X, 1
    as_v73(path := tmp_path / "x.mat", X=pairs, w=np.ones((1, 4)))
    assert_array_equal(npqn.read(path), X + 1j)
    as_v73(path, S={"class": "double", "jc": np.zeros(5)})
    with h5py.File(path, "r+") as file:
        del file["S/jc"]
        file["S/jc"], file["S"].attrs["MATLAB_sparse"] = np.zeros(5, "u8"), np.uint64(3)
    assert_array_equal(npqn.read(path).values.toarray(), np.zeros((3, 4)))


def test_a_large_unfolded_array_stays_in_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr("npqn._io.request.LARGE", 400)
    monkeypatch.setattr("npqn._tensor.storage.blocks.BLOCK", 20)
    as_v73(tmp_path / "x.mat", X=X.reshape(3, -1, order="F"), DimX=np.array([3.0, 4, 5]))
    found = npqn.read(tmp_path / "x.mat")
    assert not isinstance(found.values, np.ndarray)
    for key in np.s_[..., 1, 1:, (slice(2), slice(1, 3), slice(2, 4)), (..., 3), (0, 1, 2)]:
        assert_array_equal(found.values[key], X[key])
    assert npqn.cp(found, 1).relative_error == pytest.approx(npqn.cp(X, 1).relative_error)


def test_matlab_files_that_scipy_only_warns_of(tmp_path):
    as_v5(path := tmp_path / "x.mat", M=X[0])
    first = path.read_bytes()
    as_v5(path, M=X[1])
    path.write_bytes(first + path.read_bytes()[128:])
    assert_array_equal(npqn.read(path), X[1])
    scipy.io.savemat(path, {"M": X[0]}, format="4")
    assert_array_equal(npqn.read(path), X[0])
    path.write_bytes(struct.pack("<i", 2000) + path.read_bytes()[4:])
    with pytest.raises(npqn.FormatError, match="IEEE"):
        npqn.read(path)


def test_the_handle_of_a_matlab_object_is_no_data(tmp_path):
    def element(kind, *parts):
        content = b"".join(parts)
        return struct.pack("<2I", kind, len(content)) + content + bytes(-len(content) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<2I", kind, 0)), *parts)

    size, numbers = struct.pack("<2i", 6, 1), struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)
    handle = array(13, element(5, size), element(1), element(6, numbers))
    table = array(17, *(element(1, word) for word in (b"T", b"MCOS", b"table")), handle)
    as_v5(path := tmp_path / "x.mat", M=X[0])
    path.write_bytes(path.read_bytes() + 2 * table)
    assert_array_equal(npqn.read(path), X[0])
    path.write_bytes(path.read_bytes()[:128] + table)
    with pytest.raises(npqn.FormatError, match="objects such as tables"):
        npqn.read(path)

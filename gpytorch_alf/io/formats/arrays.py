"""Files of named arrays: NumPy, MATLAB, HDF5 and netCDF. Nothing is unpickled."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from gpytorch_alf.errors import DataError
from gpytorch_alf.io.cells import matches
from gpytorch_alf.io.formats.named import (
    Arrays,
    Variable,
    table_from_arrays,
    table_from_variables,
)
from gpytorch_alf.io.formats.request import Request
from gpytorch_alf.io.options import MAX_BYTES, MAX_CELLS, check_limit, listing, quote
from gpytorch_alf.io.table import Table
from gpytorch_alf.times import from_times

_MATLAB_HEADER, _MATLAB_COMPRESSED = 128, 15


def is_numpy(request: Request) -> bool:
    """Whether it is npy or npz."""
    names = request.members if request.data else ()
    return all(n.endswith(".npy") for n in names) if names else request.data[:6] == b"\x93NUMPY"


def read_numpy(request: Request) -> Table:
    """Read each array that holds no Python objects."""
    arrays, pickled = {}, []
    for name, content in (request.members or {"x": lambda: request.data}).items():
        file = io.BytesIO(content())
        is_first = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        check_limit(request.source, math.prod(shape) * max(dtype.itemsize, 1), MAX_BYTES, "bytes")
        file.seek(0)
        if dtype.hasobject:
            pickled.append(name.removesuffix(".npy"))
        else:
            arrays[name.removesuffix(".npy")] = npy.read_array(file, allow_pickle=False)
    said = f"Arrays of Python objects are never unpickled: {listing(pickled)}"
    if pickled and (not arrays or any(matches(name, pickled) for name in request.outputs)):
        raise DataError(f"{request.source}: {said}. Save them with astype(float) or astype(str).")
    table = table_from_arrays(arrays, request)
    table.notes += [said] * bool(pickled)
    return table


def read_matlab(request: Request) -> Table:
    """Read a file of version 5 to 7.2. The fields of a struct are named `struct.field`."""
    from scipy.io import loadmat

    _check_unpacked_size(request)
    found = loadmat(io.BytesIO(request.data))
    named = {name: value for name, value in found.items() if not name.startswith("__")}
    pairs = (pair for name, value in named.items() for pair in _flattened(name, value))
    return table_from_arrays(dict(pairs), request)


def _check_unpacked_size(request: Request) -> None:
    data, at, total = memoryview(request.data), _MATLAB_HEADER, 0
    tag = struct.Struct("<II" if request.data[126:128] == b"IM" else ">II")
    while at + tag.size <= len(data):
        kind, size = tag.unpack_from(data, at)
        at += tag.size + size
        if kind == _MATLAB_COMPRESSED:
            total += len(zlib.decompressobj().decompress(data[at - size : at], MAX_BYTES + 1))
            check_limit(request.source, total, MAX_BYTES, "bytes when unpacked")


def _flattened(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item())
    elif not value.dtype.hasobject:
        yield name, np.asarray(value)
    elif all(isinstance(cell, np.ndarray) and cell.size == 1 for cell in value.flat):
        yield name, np.array([cell.item() for cell in value.flat], dtype=str).reshape(value.shape)
    elif not value.dtype.names:
        for at, cell in enumerate(value.flat, start=1):
            yield from _flattened(f"{name}{at}", cell)


def read_hdf5(request: Request) -> Table:
    """Read netCDF-4 by its dimensions, and other HDF5, as of MATLAB 7.3, by its shapes."""
    import h5py

    found: dict[str, Any] = {}
    with h5py.File(io.BytesIO(request.data)) as file:
        file.visititems(found.__setitem__)
        sets = {name: one for name, one in found.items() if isinstance(one, h5py.Dataset)}
        if any(one.external or one.is_virtual for one in sets.values()):
            raise DataError(f"{request.source}: its data lie in other files. Save them in one.")
        check_limit(request.source, sum(one.size or 0 for one in sets.values()), MAX_CELLS, "cells")
        check_limit(
            request.source, sum(s.nbytes for s in sets.values() if s.size), 8 * MAX_CELLS, "bytes"
        )
        if any("DIMENSION_LIST" in one.attrs for one in sets.values()):
            return read_netcdf(request, "h5netcdf")
        arrays: Arrays = {}
        for name, one in sets.items():
            is_text = h5py.check_string_dtype(one.dtype) is not None
            if one.size and not name.startswith("#") and (is_text or not one.dtype.hasobject):
                values = np.array(one.asstr()[()], dtype=str) if is_text else np.array(one[()])
                # MATLAB stores its columns first.
                arrays[name.replace("/", ".")] = values.T if request.data[:1] == b"M" else values
    return table_from_arrays(arrays, request)


def read_netcdf(request: Request, engine: str = "scipy") -> Table:
    """Read it as an xarray.Dataset, in which fill values are gaps."""
    import xarray

    with xarray.open_dataset(io.BytesIO(request.data), engine=engine) as dataset:
        return table_from_xarray(dataset, request)


def table_from_xarray(dataset: Any, request: Request) -> Table:
    """Read an xarray.Dataset. Runs lie along `id=`, the output, or the largest array's axis 0."""
    is_one_run = all(one.ndim < 2 for one in dataset.data_vars.values()) and not any(
        one.ndim and matches(str(name), request.outputs) for name, one in dataset.data_vars.items()
    )
    if is_one_run and len(dataset.dims) and "id" not in dataset.dims:
        dataset = dataset.expand_dims("id")
    options, every = request.options, {str(name): dataset[name] for name in dataset.variables}
    check_limit(request.source, sum(one.size for one in every.values()), MAX_CELLS, "cells")
    tables = [one for one in every.values() if one.ndim > 1]
    if not tables:
        raise DataError(
            f"{request.source}: none of {listing(list(every))} has two dimensions, of runs and "
            "of points. For a table, use Dataset.from_frame(dataset.to_dataframe())."
        )
    names = list(every)
    asked = [every[names[at]] for name in request.outputs for at in matches(name, names)]
    sizes = [one.dims for one in (*asked, max(tables, key=lambda one: one.size)) if one.ndim]
    index = every[options.index].dims if options.index in every else ()
    if options.index is not None and len(index) != 1:
        raise DataError(f"{request.source}: index={quote(options.index)} names no coordinate.")
    side = -1 if options.layout == "columns" else 0
    run = next((dim for dim in sizes[0][:: side or 1] if dim not in index), sizes[0][0])
    run = options.id if options.id in dataset.dims else run
    variables, unused = {}, []
    for name, one in every.items():
        one = one.squeeze([dim for dim in one.dims if dim != run and one.sizes[dim] == 1])
        if one.dims == (run,):
            is_id = name == run and options.id is None and not matches("id", names)
            variables["id" if is_id else name] = Variable(one.values)
        elif run in one.dims and one.ndim == 2:
            one = one.transpose(run, ...)
            along = options.index if one.dims[1:] == index else one.dims[1]
            variables[name] = _along(one.values, every.get(str(along)), str(along))
        elif name in dataset.data_vars:
            unused.append(name)
    return table_from_variables(variables, unused, request)


def _along(values: NDArray[Any], coordinate: Any, name: str) -> Variable:
    if coordinate is None or not (coordinate.dtype.kind in "fiu" or from_times(coordinate)):
        return Variable(values)
    unit = coordinate.attrs.get("units")
    return Variable(values, coordinate.values, f"{name} ({unit})" if unit else name)

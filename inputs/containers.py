"""The arrays in HDF5, MATLAB and NumPy files. Nothing is unpickled, and no other file is opened."""

from __future__ import annotations

import contextlib
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import MAX_ARRAYS, Stored
from .errors import InputError, quote
from .files import check_archive, check_unpacked

MAX_UNPACKED_BYTES = 2_000_000_000
MAX_DEPTH = 40
# Deflate cannot pack tighter than 1032 to 1, so an array that claims more was never written.
_TIGHTEST_PACKING = 1100


def in_npy(path: Path) -> list[Stored]:
    with path.open("rb") as file:
        _refuse_objects(path, file.read(10_000))
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    shape, dtype, offset = array.shape, array.dtype, array.offset
    order: Any = "F" if np.isfortran(array) else "C"
    # Mapped afresh for each block: pages of a lasting map would count against the process's memory.
    return [Stored("", shape, dtype, lambda: np.memmap(path, dtype, "r", offset, shape, order))]


def in_npz(path: Path) -> list[Stored]:
    check_archive(path, MAX_UNPACKED_BYTES)
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                _refuse_objects(path, member.read(10_000))
    with np.load(path, allow_pickle=False) as arrays:
        return [Stored.of(name, arrays[name]) for name in arrays.files]


def _refuse_objects(path: Path, start: bytes) -> None:
    if re.search(rb"'\|?O\d*'", start.partition(b"}")[0]):
        cause = "the file holds pickled Python objects, which are never loaded"
        raise InputError(cause, path=path, fix="Save arrays of numbers or of strings.")


def in_mat(path: Path, *, packed: bool) -> list[Stored]:
    from scipy.io import loadmat

    check_unpacked(path, _mat5_size(path) if packed else path.stat().st_size, MAX_UNPACKED_BYTES)
    variables = loadmat(str(path), appendmat=False, simplify_cells=True)
    return list(_mat_members(path, "", {k: v for k, v in variables.items() if not k.startswith("__")}))


def _mat5_size(path: Path) -> int:
    """The unpacked size that the variables declare."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128)[126:] == b"IM" else ">II")
        while len(start := file.read(8)) == 8:
            kind, size = tag.unpack(start)
            end = file.tell() + size
            if kind == 15:
                size = tag.unpack(zlib.decompressobj().decompress(file.read(min(size, 1000)), 8))[1]
            total += size
            file.seek(end)
    return total


def _mat_members(path: Path, name: str, value: Any) -> Iterator[Stored]:
    _check_depth(path, name)
    if type(value).__name__ == "MatlabOpaque":
        fix = "In MATLAB, save the columns of a table or a timeseries as plain arrays."
        raise InputError("the file holds a MATLAB object, which only MATLAB can read", path=path, fix=fix)
    is_cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
    if is_cell:
        items = list(value if isinstance(value, list) else value.ravel())
        if all(isinstance(item, str) for item in items):
            yield Stored.of(name, np.array(items, dtype=str))
            return
        value = {f"{name.rpartition('/')[2]} {n}": item for n, item in enumerate(items, 1)}
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _mat_members(path, f"{name}/{key}".lstrip("/"), member)
    else:
        yield Stored.of(name, np.asarray(value))


def _check_depth(path: Path, name: str) -> None:
    if name.count("/") > MAX_DEPTH:
        raise InputError(f"the nesting is deeper than the limit of {MAX_DEPTH} levels", path=path)


def in_hdf5(path: Path, opened: contextlib.ExitStack) -> list[Stored]:
    import h5py

    file = opened.enter_context(h5py.File(path, "r"))
    largest = max(100_000_000, _TIGHTEST_PACKING * path.stat().st_size)
    found: list[Stored] = []
    seen = set()

    def visit(group: Any, prefix: str, inherited: dict[str, Any]) -> None:
        _check_depth(path, prefix)
        seen.add(group.id)
        inherited = _attributes(group, inherited)
        ordered = group.id.get_create_plist().get_link_creation_order()
        for key in group if ordered else sorted(group, key=_natural):
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            member, name = group[key], prefix + key
            if isinstance(member, h5py.Group) and member.id not in seen:
                visit(member, name + "/", inherited)
            elif isinstance(member, h5py.Dataset) and member.shape is not None and len(found) <= MAX_ARRAYS:
                if member.external or member.is_virtual:
                    cause = f"{quote(name)} keeps its values in other files, which are not opened"
                    raise InputError(cause, path=path, fix="Save a copy that holds the values itself.")
                if math.prod(member.shape) * member.dtype.itemsize > largest:
                    cause = f"{quote(name)} claims the shape {member.shape}, far more than the file holds"
                    raise InputError(cause, path=path)
                found.extend(_dataset(name, member, inherited))

    visit(file, "", {})
    return found


def _natural(name: str) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]


def _attributes(member: Any, inherited: dict[str, Any]) -> dict[str, Any]:
    own = {}
    for key in member.attrs:
        with contextlib.suppress(OSError, TypeError):
            own[key] = member.attrs[key]
    return own | {key: value for key, value in inherited.items() if key not in own}


def _dataset(name: str, dataset: Any, inherited: dict[str, Any]) -> Iterator[Stored]:
    def chars(codes: Any) -> list[str]:
        is_text = codes.attrs.get("MATLAB_class") == b"char" and "MATLAB_empty" not in codes.attrs
        return ["".join(map(chr, row)) for row in codes[()].T] if is_text and codes.size < 1e6 else [""]

    matlab = dataset.attrs.get("MATLAB_class")
    if "MATLAB_empty" in dataset.attrs or "MATLAB_object_decode" in dataset.attrs:
        return
    if matlab == b"char":
        yield Stored.of(name, np.array(chars(dataset)))
    elif matlab == b"cell":
        if dataset.size <= MAX_ARRAYS:
            yield Stored.of(name, np.array([chars(dataset.file[ref])[0] for ref in dataset[()].ravel()]))
    else:
        yield Stored(name, dataset.shape, dataset.dtype, lambda: dataset, _attributes(dataset, inherited))

"""The contents of a MATLAB file of any version, by the names that MATLAB would give them."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from hal.errors import InputError
from hal.files import MAX_UNPACKED_BYTES, PathLike
from tuner.readers.messages import parsing

MAX_NESTING = 32
MAX_VARIABLES = 100_000
_COMPRESSED = 15


def read_matfile(path: PathLike) -> dict[str, Any]:
    """Arrays and objects, with structs, cells and tables opened: `frf.Pp`, `runs(2).u`, `sets{3}`."""
    from matio import load_from_mat

    # The warnings concern classes that have no counterpart in Python, which stay opaque objects.
    with parsing("MATLAB file"), warnings.catch_warnings(action="ignore"):
        if _unpacked_bytes(path) > MAX_UNPACKED_BYTES:
            raise InputError(f"unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB; save only the variables needed")
        contents = load_from_mat(str(path))
    variables: dict[str, Any] = {}
    for name, value in contents.items():
        for inner, leaf in () if name.startswith("__") else _leaves(name, value, 0):
            variables[inner] = leaf
            if len(variables) > MAX_VARIABLES:
                raise InputError(f"holds over {MAX_VARIABLES:,} arrays; save only the variables needed")
    return variables


def _leaves(name: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > MAX_NESTING:
        raise InputError(f"nests structs or cells over {MAX_NESTING} deep; save the data at the top")
    if hasattr(value, "columns"):
        yield from ((f"{name}.{column}", np.asarray(value[column])) for column in value.columns)
    elif type(value) is not np.ndarray or not (value.dtype.names or value.dtype == object):
        yield name, value
    elif value.dtype.names:
        for i, element in enumerate(value.ravel(order="F")):
            for field in value.dtype.names:
                place = f"({i + 1})" if value.size > 1 else ""
                yield from _leaves(f"{name}{place}.{field}", element[field], depth + 1)
    elif value.size and all(getattr(cell, "dtype", value.dtype).kind == "U" for cell in value.flat):
        yield name, np.array(["".join(cell.ravel()) for cell in value.ravel(order="F")])
    else:
        for i, cell in enumerate(value.ravel(order="F")):
            yield from _leaves(f"{name}{{{i + 1}}}", cell, depth + 1)


def _unpacked_bytes(path: PathLike) -> int:
    """What the file says that it will unpack to, read without unpacking it."""
    with Path(path).open("rb") as file:
        header = file.read(128)
        if header[126:] not in (b"IM", b"MI"):
            return 0
        order = "<" if header[126:] == b"IM" else ">"
        if struct.unpack(f"{order}H", header[124:126])[0] < 0x200:
            return sum(_element_sizes(file, order))
    import h5py

    sizes: list[int] = []
    with h5py.File(path) as tree:
        tree.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
    return sum(sizes)


def _element_sizes(file: IO[bytes], order: str) -> Iterator[int]:
    """Each variable is a tag of type and size. A compressed one holds another such tag first."""
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        if kind == _COMPRESSED:
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(4096), 8))[1]
        yield size
        file.seek(end)

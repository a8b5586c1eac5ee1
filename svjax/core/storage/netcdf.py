"""Write and open netCDF files with checksums. This uses h5netcdf directly, which imports much faster than xarray."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from svjax.core.storage.inference_data import Group, as_arviz_needs, attributes
from svjax.errors import InputError
from svjax.messages import Wording
from svjax.runtime.writing import FilePath, replacing
from svjax.version import __version__

#: An open file's groups and arrays, by path.
File = Mapping[str, Any]

#: The newest format. Each file is written in the oldest format that can hold its result.
FORMAT = 2
_HDF5 = b"\x89HDF\r\n\x1a\n"
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def _encode(values: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """Return the values in a type that netCDF has, and the attributes from which xarray restores the original type."""
    if values.dtype.kind == "M":
        units = f"{_TIME_UNITS[np.datetime_data(values.dtype)[0]]} since 1970-01-01"
        return values.view(np.int64), {"units": units, "calendar": "proleptic_gregorian"}
    return (values.astype(np.int8), {"dtype": "bool"}) if values.dtype == bool else (values, {})


def write(groups: dict[str, Group], path: FilePath, number: int = 1) -> None:
    """Write the groups of arrays to a file atomically, and mark it with the format's `number`."""
    import h5netcdf
    import h5py

    # HDF5 can't recover from a failed write, so it only ever writes to memory.
    with h5netcdf.File(image := io.BytesIO(), "w") as file:
        file.attrs.update(svjax_format=number, svjax_version=__version__)
        for name, given in groups.items():
            arrays, coordinates = as_arviz_needs(given)
            group = file.create_group(name)
            group.attrs.update(attributes(name))
            if coordinates:
                group.attrs["coordinates"] = " ".join(coordinates)
            group.dimensions = dict(
                pair for axes, array in arrays.values() for pair in zip(axes, array.shape, strict=True)
            )
            for variable, (axes, array) in arrays.items():
                if array.dtype.kind == "U":
                    group.create_variable(variable, axes, h5py.string_dtype(), array.astype(object))
                else:
                    values, meaning = _encode(array)
                    group.create_variable(variable, axes, data=values, fletcher32=True).attrs.update(meaning)
    with replacing(path) as draft:
        draft.write_bytes(image.getvalue())


@contextmanager
def opened(path: FilePath) -> Iterator[File]:
    """Open a saved result for reading. An error inside the block is reported as damage to the file."""
    import h5py

    file = Path(path).expanduser()
    foreign = f"{path} is not a result that svjax saved."
    try:
        with file.open("rb") as stream:
            start = stream.read(len(_HDF5))
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}.") from None
    if not _HDF5.startswith(start):
        raise InputError(f"{foreign} Make one with ", Wording("save()", "--out"), ".")
    try:
        # Given a path, HDF5 would lock the file, which some mounts refuse. A result is only ever replaced whole.
        with file.open("rb") as stream, h5py.File(stream, "r") as tree:
            if "svjax_format" not in tree.attrs:
                raise InputError(foreign)
            if (number := int(np.ravel(tree.attrs["svjax_format"])[0])) > FORMAT:
                raise InputError(
                    f"{path} has the newer format {number}, and this svjax reads up to {FORMAT}. Upgrade svjax."
                )
            yield tree
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is truncated or damaged, and can't be loaded ({error}).") from None

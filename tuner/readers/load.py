"""The one way in for frequency responses."""

from typing import Any

from hal.errors import InputError
from hal.files import read_npz
from tuner.frf import FORMAT_VERSION, FrfSet


def load_frf(data: Any, **reading: Any) -> FrfSet:
    """Read an FRF set from an .npz file. An FrfSet passes through."""
    if isinstance(data, FrfSet):
        return data
    arrays: dict[str, Any] = read_npz(data, FORMAT_VERSION)
    if not {"frequency_hz", "response"} <= set(arrays):
        raise InputError(f"{data}: is not an FRF set; it needs the arrays frequency_hz and response")
    keys = (
        "frequency_hz",
        "response",
        "scheduling",
        "axes",
        "variance",
        "sample_rate_hz",
        "scheduling_names",
    )
    return FrfSet(**{key: arrays[key] for key in keys if key in arrays}, source=str(data))

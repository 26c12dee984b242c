"""Reads the records of an archive's metadata, which `docs/format.md` lists."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Record = dict[str, Any]

# The domain for what only this package writes and reads. `docs/format.md` lists its keys.
OWN_DOMAIN = "NUMPY"


def text(record: Record, key: str) -> str:
    """A source's text need not be UTF-8."""
    return bytes(record.get(key, b"")).decode(errors="replace")


def dtype_of(sample_type: str) -> np.dtype[Any]:
    """NumPy has no complex integers, so those have two fields."""
    if sample_type.startswith("cint"):
        return np.dtype([("real", sample_type[1:]), ("imag", sample_type[1:])])
    return np.dtype({"cfloat32": "complex64", "cfloat64": "complex128"}.get(sample_type, sample_type))


def items(own: Record) -> dict[str, str]:
    """Of one domain."""
    pairs = (item.decode(errors="replace").partition("=") for item in own.get("items", []))
    return {key: value for key, _, value in pairs}


def domain(record: Record, name: str) -> dict[str, str]:
    domains = (own for own in record.get("metadata", []) if text(own, "name") == name)
    return {key: value for own in domains for key, value in items(own).items()}


def with_items(record: Record, name: str, new: dict[str, str]) -> Record:
    """Returns the record with more items in one of its domains."""
    others = [own for own in record.get("metadata", []) if text(own, "name") != name]
    merged = [f"{key}={value}".encode(errors="replace") for key, value in (domain(record, name) | new).items()]
    return record | {"metadata": [*others, {"name": name.encode(), "items": merged}]} if new else record


def to_json(value: Any) -> str:
    """NumPy's numbers and arrays keep their types. Whatever else JSON lacks becomes text."""

    def plain(own: Any) -> Any:
        if not isinstance(own, np.ndarray | np.generic):
            return str(own)
        listed = own.astype("i8") if own.dtype.kind in "mM" else own.astype(str) if own.dtype.kind in "Sc" else own
        return {"numpy_type": own.dtype.str, "values": listed.tolist()}

    return json.dumps(value, default=plain, skipkeys=True)


def from_json(document: str) -> Any:
    """The inverse of `to_json`."""

    def typed(own: dict[str, Any]) -> Any:
        return np.array(own["values"]).astype(own["numpy_type"])[()] if own.keys() == {"numpy_type", "values"} else own

    return json.loads(document, object_hook=typed)


def of_channel(raster: Record, channel: int) -> Record:
    """The description of one band of a stack."""
    lists = {key: [raster[key][channel]] for key in ("bands", "wavelengths", "fwhm") if key in raster}
    bad = [0] if channel in raster.get("bad_channels", []) else []
    return raster | lists | {"name": raster["channel_names"][channel], "channel_names": [], "bad_channels": bad}


def values(record: Record) -> NDArray[Any]:
    if "sample_type" in record:
        return np.frombuffer(record.get("numbers", b""), dtype_of(record["sample_type"]))
    return np.array([string.decode(errors="replace") for string in record.get("strings", [])], str)


def attributes(record: Record) -> dict[str, Any]:
    """Of a group or a variable."""
    found = {text(attribute, "name"): values(attribute.get("values", {})) for attribute in record.get("attributes", [])}
    return {name: _plain(value) for name, value in found.items()}


def _plain(value: NDArray[Any]) -> Any:
    single = value[0] if len(value) == 1 else value
    return single.tolist() if value.dtype.kind == "U" else single


@dataclass(frozen=True)
class Band:
    """A sample times the scale, plus the offset, is in the unit."""

    name: str
    nodata: float | None
    scale: float
    offset: float
    unit: str

    @staticmethod
    def of(record: Record) -> "Band":
        nodata = next(iter(record.get("nodata", {}).values()), None)
        scale = record.get("scale", 1.0)
        return Band(text(record, "name"), nodata, scale, record.get("offset", 0.0), text(record, "unit"))

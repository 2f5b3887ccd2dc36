"""Writes a result as versioned JSON, atomically, and reads it back. docs/reference.md gives the format.

A record is a dataclass as a dict, with its fields' names as keys.
"""

import json
import math
import os
import shutil
import uuid
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from chanceopt.results.certificate import Certificate
from chanceopt.results.risk import Risk

FORMAT = "chanceopt result"
VERSION = 1


def to_json_types(value: Any) -> Any:
    """`value` in JSON's own types. It has no NaN or infinity, so those become the text that float() reads."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: to_json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_types(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value


def write(record: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write to a temporary file and rename it, so that a failure leaves an earlier file as it was."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **to_json_types(record)}, allow_nan=False)
    target = Path(path).resolve()  # Write through a symbolic link, rather than replace it.
    if target.is_dir():
        raise OSError(f"path: expected a file to write, got {path}, which is a folder")
    if not target.parent.is_dir():
        raise OSError(f"path: expected a file to write, got {path}, which is in a folder that does not exist")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("x", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The record in a file that `write` wrote, still in JSON's types."""
    try:
        record = json.loads(Path(path).read_bytes())
    except ValueError as error:
        raise ValueError(f"{path}: expected a saved result, got a file that is not JSON ({error})") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path}: expected a saved result, got other JSON")
    if record.get("version") != VERSION:
        raise ValueError(
            f"{path}: expected format version {VERSION}, got {record.get('version')!r}; "
            "a newer chanceopt may read it"
        )
    return record


def from_record(cls: type, record: dict[str, Any]) -> Any:
    """A `Result`, `Risk` or `Certificate` from its record in JSON's types."""
    values = {}
    for field in fields(cls):
        if field.kw_only and field.name not in record:
            continue  # A keyword-only field is optional in a file.
        convert: Any = CONVERTERS.get(field.type, field.type)
        values[field.name] = convert(record[field.name])
    return cls(**values)


def to_vector(values: list[Any]) -> np.ndarray:
    return np.array([float(value) for value in values])


def to_certificate(record: dict[str, Any] | None) -> Any:
    if not record:
        return record
    return from_record(Certificate, record)


# For each type of field, the function that makes it from JSON's types. Any other type, such as float or
# Status, is its own converter.
CONVERTERS: dict[Any, Callable[[Any], Any]] = {
    np.ndarray: to_vector,
    tuple[str, ...]: lambda names: tuple(map(str, names)),
    tuple[Risk, ...]: lambda risks: tuple(from_record(Risk, risk) for risk in risks),
    dict[str, np.ndarray]: lambda columns: {name: to_vector(column) for name, column in columns.items()},
    dict[str, float]: lambda numbers: {name: float(number) for name, number in numbers.items()},
    Certificate | None: to_certificate,
}

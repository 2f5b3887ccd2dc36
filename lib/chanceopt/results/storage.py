"""Writes a result as versioned JSON, atomically, and reads it back. docs/results.md gives the format.

A record is a dataclass as a dict, with its fields' names as keys, less any leading underscore.
"""

import json
import math
import os
import reprlib
import shutil
import sys
import uuid
from dataclasses import fields, is_dataclass
from enum import Enum
from pathlib import Path
from types import UnionType
from typing import Any, cast, get_args, get_origin

import numpy as np

from chanceopt.results.certificate import Certificate

FORMAT = "chanceopt result"
VERSION = 3
NOT_FINITE = ("nan", "inf", "-inf")
MAX_BYTES = 2**30  # a file is parsed as a whole, in several times its size of memory


def key_of(field_name: str) -> str:
    return field_name.removeprefix("_")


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
    content = {key_of(name): to_json_types(value) for name, value in record.items()}
    text = json.dumps({"format": FORMAT, "version": VERSION, **content}, allow_nan=False)
    if len(text) >= MAX_BYTES:
        raise ValueError(
            f"{path}: a saved result has at most {MAX_BYTES:,} bytes, and this one would have {len(text):,}. "
            "Nothing was written. Keep its x, or its history, with numpy.savez."
        )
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
    """The record in a file that `write` wrote, as of this version, and still in JSON's types."""
    if (size := os.path.getsize(path)) > MAX_BYTES:
        raise ValueError(f"{path}: expected a saved result, of at most {MAX_BYTES:,} bytes, got {size:,}")
    try:
        record = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}: expected a saved result, got a file that is not JSON ({error})") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path}: expected a saved result, got other JSON")
    version = record.get("version")
    if type(version) is not int or not 1 <= version <= VERSION:
        raise ValueError(
            f"{path}: expected format version 1 to {VERSION}, got {version!r}; a newer chanceopt may read it"
        )
    if version == 1:
        record = from_version_1(record)
    return from_version_2(record) if version <= 2 else record


def from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Version 2 added the numbers that explain a solution, and the bounds. They are unknown here."""
    record = with_unknown_in_risks(record, "sensitivity")
    return {**record, "standard_error": "nan", "multipliers": [], "limits": None}


def from_version_2(record: dict[str, Any]) -> dict[str, Any]:
    """Version 3 added expected rates, the blocks of x, the names of rows, and phases, which may be absent."""
    if isinstance(record.get("limits"), dict):
        record = {**record, "limits": {**record["limits"], "rows": []}}
    return {**with_unknown_in_risks(record, "expected_rate"), "blocks": {}}


def with_unknown_in_risks(record: dict[str, Any], key: str) -> dict[str, Any]:
    risks = record.get("risks")
    if isinstance(risks, list):
        risks = [{**risk, key: "nan"} if isinstance(risk, dict) else risk for risk in risks]
    return {**record, "risks": risks}


def from_record(cls: type, record: Any, where: str = "") -> Any:
    """A dataclass from its record. A ValueError names the first field that is missing or of another type."""
    expect(isinstance(record, dict), where, "an object", record)
    values = {}
    for field in fields(cls):
        key = key_of(field.name)
        name = f"{where}.{key}" if where else key
        if key in record:
            values[field.name] = from_json_types(field.type, record[key], name)
        elif not (cls is Certificate and field.kw_only):  # those came within a version, and have defaults
            raise ValueError(f"{name} is missing")
    return cls(**values)


def from_json_types(kind: Any, value: Any, where: str) -> Any:
    """`value` as the type `kind`, which is the annotation of a field."""
    origin = get_origin(kind)
    arguments = get_args(kind)
    if origin is UnionType:  # a type or None
        return None if value is None else from_json_types(arguments[0], value, where)
    if is_dataclass(kind):
        return from_record(cast(type, kind), value, where)
    if origin is dict:
        expect(isinstance(value, dict), where, "an object", value)
        return {key: from_json_types(arguments[1], item, f"{where}[{key!r}]") for key, item in value.items()}
    if origin is tuple:
        expect(isinstance(value, list), where, "a list", value)
        return tuple(from_json_types(arguments[0], item, f"{where}[{i}]") for i, item in enumerate(value))
    if kind is np.ndarray:
        expect(isinstance(value, list), where, "a list of numbers", value)
        if where == "history['phase']" and all(type(item) is str for item in value):
            return np.array(value)
        return np.array([to_float(item, where) for item in value])
    if kind is float:
        return to_float(value, where)
    if issubclass(kind, Enum):
        expect(value in list(kind), where, f"one of {[member.value for member in kind]}", value)
        return kind(value)
    expect(type(value) is kind, where, "text" if kind is str else f"a value of type {kind.__name__}", value)
    return value


def to_float(value: Any, where: str) -> float:
    is_number = type(value) is float or (type(value) is int and abs(value) <= sys.float_info.max)
    expect(is_number or value in NOT_FINITE, where, "a number", value)
    return float(value)


def expect(holds: bool, where: str, expected: str, value: Any) -> None:
    if not holds:
        raise ValueError(f"{where}: expected {expected}, got {reprlib.repr(value)}")

"""Writes a record as versioned JSON, atomically, and reads it back. docs/reference.md gives the format."""

import json
import math
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import numpy as np

FORMAT, VERSION = "chanceopt result", 1


def plain(value: Any) -> Any:
    """In JSON's own types. It has no NaN or infinity, so those become the text that float() reads."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def write(record: dict[str, Any], path: str | os.PathLike[str]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, **plain(record)}, allow_nan=False)
    target = Path(path).resolve()  # through a link, rather than over it
    if target.is_dir() or not target.parent.is_dir():
        problem = "is a folder" if target.is_dir() else "is in a folder that does not exist"
        raise OSError(f"path: expected a file to write, got {path}, which {problem}")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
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

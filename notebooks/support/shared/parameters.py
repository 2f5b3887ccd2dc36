"""Reads a notebook's parameters, refuses nonsense by name, and says how they differ from its defaults."""

import ast
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationError, model_validator

from support.shared.described import NOTEBOOKS, described
from support.shared.spelling import BadParameter, check_spelling

Item = TypeVar("Item")


def from_text(value: Any) -> Any:
    """`papermill -p` passes a list or a dict as text."""
    if isinstance(value, str):
        with suppress(ValueError, SyntaxError):
            return ast.literal_eval(value)
    return value


def plain(value: Any) -> Any:
    """A value in Python's own types."""
    value = from_text(value)
    if isinstance(value, bool):
        raise ValueError("expected a number")
    if isinstance(value, tuple | range):
        return list(value)
    if hasattr(value, "items"):  # a Series keeps its labels
        return dict(value.items())
    return value.tolist() if hasattr(value, "tolist") else value


def as_list(value: Any) -> list[Any]:
    value = plain(value)
    return value if isinstance(value, list) else [value]


def moderate(value: float) -> float:
    """A step is multiplied by a ratio of penalties, and the product must neither overflow nor vanish."""
    if not 1e-100 <= value <= 1e100:
        raise ValueError("expected a number from 1e-100 to 1e100")
    return value


def ascending(values: list[int]) -> list[int]:
    return sorted(set(values))


def locate(file: Any) -> Any:
    """The path of a reader's file. Anything but a name, such as None or a DataFrame, stays as it is.

    JupyterLab runs in notebooks/ and papermill where it is called, so both look in both places.
    """
    if not isinstance(file, str | os.PathLike):
        return file
    folders = dict.fromkeys([Path.cwd(), NOTEBOOKS.parent, NOTEBOOKS])
    for folder in folders:
        path = folder / Path(file).expanduser()
        if path.is_file():
            return path
    raise ValueError(f"expected a file that can be found from {' or '.join(map(str, folders))}")


Whole = Annotated[int, BeforeValidator(plain)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(plain)]
Count = Annotated[Whole, Field(ge=1)]
Seed = Annotated[Whole, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0), AfterValidator(moderate)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Several = Annotated[list[Item], Field(min_length=1), BeforeValidator(as_list)]
Ascending = Annotated[Several[Item], AfterValidator(ascending)]
Folder = Annotated[Path, BeforeValidator(str)]
File = Annotated[Any, AfterValidator(locate)]


class BaseParameters(BaseModel, frozen=True, extra="allow"):
    """The names in a notebook's cell tagged `parameters`. A subclass may give any of them a type to check."""

    PAIRED: ClassVar[tuple[str, ...]] = ()  # lists that are read side by side

    notebook: str  # its name, which is no parameter

    @classmethod
    def read(cls, notebook: str, variables: Mapping[str, Any]) -> Self:
        """Take the parameters of notebooks/`notebook`.ipynb from its `globals()`."""
        defaults = described(notebook).defaults
        check_spelling(notebook, variables.get("In", []), defaults)
        values = {name: variables.get(name, default) for name, default in defaults.items()}
        for name in values.keys() - cls.model_fields.keys():
            values[name] = from_text(values[name])
        try:
            return cls(notebook=notebook, **values)
        except ValidationError as error:
            faults = dict.fromkeys(describe(fault) for fault in error.errors())
            raise BadParameter("\n".join(faults)) from None

    @model_validator(mode="before")
    @classmethod
    def pair_lists(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Paired lists are equally long. A single number stands for itself in every place."""
        lengths = {name: len(as_list(given[name])) for name in cls.PAIRED if is_list(given[name])}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{length} in {name}" for name, length in lengths.items())
            raise ValueError(f"{', '.join(lengths)}: expected lists of equal length, got {found}")
        length = max(lengths.values(), default=1)
        return given | {name: [given[name]] * length for name in cls.PAIRED if name not in lengths}

    def differences(self, other: Self) -> dict[str, str]:
        """In words, each parameter that bears on the results and is not as in `other`."""
        theirs = dict(other)
        return {
            name: f"{name} = {value} instead of {theirs[name]}"
            for name, value in self
            if name not in ("output", "workers") and value != theirs[name]
        }

    def nearest_setting(self) -> tuple[bool, dict[str, str]]:
        """Whether these are nearer to the full size than to the defaults, and how they differ from that."""
        from_defaults = self.differences(self.read(self.notebook, {}))
        from_full_size = self.differences(self.read(self.notebook, described(self.notebook).full_size))
        if len(from_full_size) < len(from_defaults):
            return True, from_full_size
        return False, from_defaults


class PaperParameters(BaseParameters, frozen=True):
    """What the notebooks of the pipeline have in common."""

    seed: Seed
    output: Folder


def is_list(value: Any) -> bool:
    return not isinstance(value, bool) and isinstance(plain(value), list)


def describe(fault: Mapping[str, Any]) -> str:
    """One of pydantic's errors, as `name: what was expected, got what`."""
    message = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"]:  # a check of several parameters, which names them itself
        return message
    return f"{fault['loc'][0]}: {message[0].lower()}{message[1:]}, got {fault['input']!r}"

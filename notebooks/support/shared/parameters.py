"""Reads a notebook's parameters, refuses nonsense by name, and says how they differ from its defaults."""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationError, model_validator

Item = TypeVar("Item")


def plain(value: Any) -> Any:
    """A value in Python's own types. `papermill -p` passes a list or a dict as text."""
    if isinstance(value, str):
        with suppress(ValueError, SyntaxError):
            value = ast.literal_eval(value)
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


Whole = Annotated[int, BeforeValidator(plain)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(plain)]
Count = Annotated[Whole, Field(ge=1)]
Seed = Annotated[Whole, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0), AfterValidator(moderate)]
Probability = Annotated[Number, Field(gt=0, lt=1)]
Several = Annotated[list[Item], Field(min_length=1), BeforeValidator(as_list)]
Ascending = Annotated[Several[Item], AfterValidator(ascending)]


class BaseParameters(BaseModel, frozen=True):
    """A field for each name in the cell tagged `parameters`, with the same default."""

    FULL_SIZE: ClassVar[dict[str, Any]] = {}  # where the paper's size differs from the defaults
    PAIRED: ClassVar[tuple[str, ...]] = ()  # lists that are read side by side

    @classmethod
    def read(cls, variables: Mapping[str, Any]) -> Self:
        """Take the parameters from a notebook's `globals()`."""
        for name in injected_names(variables):
            if name not in cls.model_fields:
                known = get_close_matches(name, cls.model_fields, n=1) or cls.model_fields
                raise ValueError(f"{name}: no such parameter; expected {' or '.join(known)}")
        try:
            return cls(**{name: variables[name] for name in cls.model_fields if name in variables})
        except ValidationError as error:
            faults = dict.fromkeys(describe(fault) for fault in error.errors())
            raise ValueError("\n".join(faults)) from None

    @model_validator(mode="before")
    @classmethod
    def pair_lists(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Paired lists are equally long. A single number stands for itself in every place."""
        values = {name: given.get(name, cls.model_fields[name].default) for name in cls.PAIRED}
        lengths = {name: len(as_list(value)) for name, value in values.items() if is_list(value)}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{length} in {name}" for name, length in lengths.items())
            raise ValueError(f"{', '.join(lengths)}: expected lists of equal length, got {found}")
        length = max(lengths.values(), default=1)
        return given | {name: [value] * length for name, value in values.items() if name not in lengths}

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
        from_defaults = self.differences(type(self)())
        from_full_size = self.differences(type(self)(**self.FULL_SIZE))
        if len(from_full_size) < len(from_defaults):
            return True, from_full_size
        return False, from_defaults


class PaperParameters(BaseParameters, frozen=True):
    """What the notebooks of the paper have in common."""

    seed: Seed = 0
    output: Annotated[Path, BeforeValidator(str)] = Path("build/preview")


def is_list(value: Any) -> bool:
    return not isinstance(value, bool) and isinstance(plain(value), list)


def injected_names(variables: Mapping[str, Any]) -> list[str]:
    """What papermill assigned in the cell before this one. Of a misspelt name it would only warn."""
    cells = variables.get("In", [])
    if len(cells) < 2 or not cells[-2].startswith("# Parameters\n"):
        return []
    return re.findall(r"^(\w+) = ", cells[-2], re.MULTILINE)


def describe(fault: Mapping[str, Any]) -> str:
    """One of pydantic's errors, as `name: what was expected, got what`."""
    message = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"]:  # a check of several parameters, which names them itself
        return message
    return f"{fault['loc'][0]}: {message[0].lower()}{message[1:]}, got {fault['input']!r}"

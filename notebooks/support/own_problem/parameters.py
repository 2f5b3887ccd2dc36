"""The types and limits of the parameters of the portfolio notebook."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from support.shared.parameters import BaseParameters, Count, Number, Positive, Probability, Whole

ROOT = Path(__file__).resolve().parents[3]


def locate(file: Any) -> Path | None:
    """JupyterLab runs in notebooks/ and papermill where it is called. A path from the root works in both."""
    if file is None:
        return None
    folders = dict.fromkeys([Path.cwd(), ROOT])
    for folder in folders:
        path = folder / Path(str(file)).expanduser()
        if path.is_file():
            return path
    raise ValueError(f"expected a file that can be found from {' or '.join(map(str, folders))}")


class Parameters(BaseParameters, frozen=True):
    epsilon: Probability
    limit: Positive
    confidence: Annotated[Number, Field(ge=0.5, lt=1)]
    block: Count | None
    last_fitted: Annotated[Whole, Field(ge=1990, le=2021)]  # the prices run from 1990 to 2022
    file: Annotated[Path | None, BeforeValidator(locate)]
    unit: Literal["percent", "fraction", "price"] | None

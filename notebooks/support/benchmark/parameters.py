"""The parameters of the benchmark notebook."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator

from support.shared.parameters import BaseParameters, Count, Positive


class Parameters(BaseParameters, frozen=True):
    shrink: Count = 50
    repeats: Count = 1
    limit: Positive = 10
    output: Annotated[Path, BeforeValidator(str)] = Path("build/preview")

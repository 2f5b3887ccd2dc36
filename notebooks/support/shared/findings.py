"""What a check of the results can find. None of it is ever raised."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

Truth = bool | np.bool_ | None

VERDICTS = REPRODUCED, DIFFERS, NOT_COMPARABLE = "reproduced", "differs", "not comparable"
ONLY_TIME = "Seconds depend on the machine and on its load, so they are shown and not judged."


@dataclass(frozen=True)
class Statement:
    """A finding that a notebook's text reports. It is shown only if it fails.

    `holds` is None if this run cannot tell.
    """

    text: str
    holds: Truth
    measured: str

    @property
    def fails(self) -> bool:
        return self.holds is not None and not self.holds


@dataclass(frozen=True)
class Claim:
    """Something that the paper says, beside our measurement. `holds` is None if they cannot be compared.

    `why` is shown unless the claim is reproduced, and may name a cause only if this run measured it.
    `rests_on` names the parameters whose change ends the comparison; None stands for all but the seed.
    """

    where: str
    text: str
    paper: str
    ours: str
    holds: Truth
    why: str = ""
    rests_on: tuple[str, ...] | None = None

    def judge(self, changes: dict[str, str]) -> tuple[str, str]:
        """The verdict and its reason, for a reader who has made these changes to the parameters."""
        names = changes.keys() - {"seed"} if self.rests_on is None else self.rests_on
        if relevant := [change for name, change in changes.items() if name in names]:
            return NOT_COMPARABLE, f"Off the paper's setting: {'; '.join(relevant)}."
        if self.holds is None:
            return NOT_COMPARABLE, self.why
        return (REPRODUCED, "") if self.holds else (DIFFERS, self.why)


@dataclass(frozen=True)
class Advice:
    """What went wrong in a run, and what to try."""

    text: str


@dataclass(frozen=True)
class Headline:
    """A sentence with this run's numbers, for the top of figures/README.md. Yield it only if it is true."""

    text: str


Finding = Statement | Claim | Advice | Headline
Findings = Iterator[Finding]

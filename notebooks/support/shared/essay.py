"""One run of a notebook: its setting, the verdicts on its text, and what it hands to the summary."""

import json
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from IPython.display import display

from report import Report
from support.shared.findings import FAILS, Advice, Claim, Finding, Findings, Statement
from support.shared.parameters import BaseParameters, PaperParameters
from support.shared.showing import show_caption, show_claims, show_note, show_statements

Row = dict[str, Any]


class Table(NamedTuple):
    name: str
    cells: pd.DataFrame
    caption: str


def plain_warning(message: Warning | str, *_: Any, **__: Any) -> str:
    """Without the name of the cell's temporary file, which would differ from run to run."""
    return f"Warning: {message}\n"


class Essay:
    """Tells the reader whether the text describes this setting, and checks what the text says."""

    def __init__(self, params: BaseParameters) -> None:
        self.params = params
        self.full_size, self.changes = params.nearest_setting()
        self.sections: dict[str, list[Finding]] = {}
        warnings.formatwarning = plain_warning
        show_note(self.setting, warning=bool(self.changes))

    @property
    def setting(self) -> str:
        if self.changes:
            return (
                f"The text describes the defaults, but this run has {'; '.join(self.changes.values())}. "
                "The verdicts say which of its statements still hold."
            )
        if self.full_size:
            return "This run has the paper's full size. The text is written for it and for the defaults."
        return "This run has the defaults, which the text describes."

    def check(self, section: Callable[..., Findings], *results: Any) -> None:
        """Show what `section(params, *results)` finds. A second call replaces the first one's findings."""
        with np.errstate(all="ignore"):  # far from the defaults, a ratio may be 0 / 0
            found = self.sections[section.__name__] = list(section(self.params, *results))
        if statements := [finding for finding in found if isinstance(finding, Statement)]:
            show_statements(statements)
        for finding in found:
            if isinstance(finding, Advice):
                show_note(finding.text, warning=True)


class PaperEssay(Essay):
    """An essay on a part of the paper: it also writes figures and tables, and judges the paper's claims."""

    def __init__(self, params: PaperParameters, notebook: str, topic: str = "") -> None:
        super().__init__(params)
        self.notebook, self.prefix = notebook, f"{topic}: " if topic else ""
        self.report = Report(str(params.output), notebook)
        self.figure = self.report.figure

    def table(self, table: Table) -> None:
        """Write a table, and show it under its caption."""
        show_caption(table.caption)
        with pd.option_context("display.max_rows", None, "display.html.use_mathjax", False):
            display(self.report.table(*table))

    def conclude(self, problems: Sequence[Row] = (), parameters: Sequence[Row] = ()) -> None:
        """Show the paper's claims, and write them for the summary with the rows of Tables 2 and 3."""
        found = [finding for section in self.sections.values() for finding in section]
        claims = [self.judged(finding) for finding in found if isinstance(finding, Claim)]
        facts = {
            "problems": problems,
            "parameters": parameters,
            "claims": claims,
            "remarks": self.remarks(found),
            "machine": self.report.machine,
        }
        path = self.report.folder / "facts" / f"{self.notebook}.json"
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(facts, indent=1, ensure_ascii=False) + "\n", "utf-8", newline="\n")
        if claims:
            show_claims(claims)

    def judged(self, claim: Claim) -> dict[str, str]:
        verdict, why = claim.judge(self.changes)
        row = {"where": claim.where, "claim": self.prefix + claim.text}
        return row | {"paper": claim.paper, "ours": claim.ours, "verdict": verdict, "why": why}

    def remarks(self, found: Sequence[Finding]) -> list[str]:
        """What someone must be told who runs the pipeline and never opens the notebook."""
        remarks = [self.setting] if self.changes else []
        for finding in found:
            if isinstance(finding, Advice):
                remarks.append(finding.text)
            elif isinstance(finding, Statement) and finding.verdict == FAILS:
                remarks.append(f"Does not hold in this run: {finding.text} ({finding.measured}).")
        return remarks

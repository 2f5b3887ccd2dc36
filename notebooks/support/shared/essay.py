"""One run of a notebook: its setting, the checks on its text, and what it hands to the pipeline."""

import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from chanceopt import Result
from report import Report, markdown, write_text
from support.shared import convergence, latex
from support.shared.findings import Advice, Claim, Finding, Findings, Headline, Statement
from support.shared.parameters import BaseParameters, PaperParameters
from support.shared.showing import show_caption, show_claims, show_failures, show_note
from support.shared.stopping import stop_without_traceback
from support.shared.table import Table

Row = dict[str, Any]


def plain_warning(message: Warning | str, *_: Any, **__: Any) -> str:
    """Without the name of the cell's temporary file, which would differ from run to run."""
    return f"Warning: {message}\n"


class Essay:
    """Tells the reader whether the text describes this setting, and which of its findings do not hold."""

    def __init__(self, params: BaseParameters) -> None:
        self.params = params
        self.full_size, self.changes = params.nearest_setting()
        self.sections: dict[str, list[Finding]] = {}
        warnings.formatwarning = plain_warning
        stop_without_traceback()
        show_note(self.setting, warning=bool(self.changes))

    @property
    def setting(self) -> str:
        if self.changes:
            return (
                f"The text describes the defaults, but this run has {'; '.join(self.changes.values())}. "
                "Its main findings are checked, and you are told if one does not hold."
            )
        if self.full_size:
            return "This run has the paper's full size. The text is written for it and for the defaults."
        return "This run has the defaults, which the text describes."

    def check(self, section: Callable[..., Findings], *results: Any) -> None:
        """Show what `section(params, *results)` finds amiss. A second call replaces the first's findings."""
        with np.errstate(all="ignore"):  # far from the defaults, a ratio may be 0 / 0
            found = list(section(self.params, *results))
        self.sections[section.__name__] = found
        if failures := [finding for finding in found if isinstance(finding, Statement) and finding.fails]:
            show_failures(failures)
        for finding in found:
            if isinstance(finding, Advice):
                show_note(finding.text, warning=True)


class PaperEssay(Essay):
    """An essay that is a stage of the pipeline: it writes figures, tables and metrics, and judges claims."""

    def __init__(self, params: PaperParameters, title: str) -> None:
        super().__init__(params)
        self.title = title
        self.notebook = params.notebook
        self.report = Report(str(params.output), self.notebook)
        self.latex_folder = params.output / "latex" / self.notebook
        self.exhibits: dict[str, Row] = {}  # the figures and tables by their files, for figures/README.md

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Write a figure as PNG and PDF, and show it above its caption."""
        latex.write_figure(self.latex_folder, name, figure)
        self.report.figure(name, figure)
        show_caption(caption)
        self.exhibits[f"{name}.png"] = {"name": name, "caption": caption}

    def table(self, table: Table) -> None:
        """Write a table as CSV, Markdown and LaTeX, and show it under its caption."""
        latex.write_table(self.latex_folder, table)
        self.report.table(table.name, table.shown, table.caption, table.data)
        exhibit = {"name": table.name, "caption": table.caption, "markdown": markdown(table.shown)}
        self.exhibits[f"{table.name}.md"] = exhibit
        show_caption(table.caption)
        with pd.option_context("display.max_rows", None, "display.html.use_mathjax", False):
            display(table.shown)

    def curves(self, curves: Mapping[str, pd.DataFrame]) -> None:
        """Write curves from `convergence.traced` for `dvc plots`."""
        text = convergence.gathered(curves).to_csv(index=False, lineterminator="\n")
        write_text(self.report.folder / "plots" / f"{self.notebook}.csv", text.rstrip())

    def convergence(
        self, curves: Mapping[str, pd.DataFrame], epsilon: float, objective: str, caption: str
    ) -> None:
        """Write the curves, and draw them. `objective` labels its axis."""
        self.curves(curves)
        self.figure(f"{self.notebook}_convergence", convergence.draw(curves, epsilon, objective), caption)

    def conclude(
        self, metrics: Mapping[str, Any], problems: Sequence[Row] = (), parameters: Sequence[Row] = ()
    ) -> None:
        """Show the paper's claims, and write all that the summary needs.

        `metrics` are for `dvc metrics`: numbers, results, and dicts of them. `problems` and `parameters` are
        this notebook's rows of Tables 2 and 3.
        """
        found = [finding for section in self.sections.values() for finding in section]
        claims = [self.judged(finding) for finding in found if isinstance(finding, Claim)]
        facts = {
            "title": self.title,
            "headlines": self.headlines(found),
            "remarks": self.remarks(found),
            "exhibits": list(self.exhibits.values()),
            "problems": problems,
            "parameters": parameters,
            "claims": claims,
            "machine": self.report.machine,
        }
        self.write_json("facts", facts)
        self.write_json("metrics", as_numbers(metrics))
        if claims:
            show_claims(claims)

    def write_json(self, folder: str, content: Any) -> None:
        text = json.dumps(content, indent=1, ensure_ascii=False)
        write_text(self.report.folder / folder / f"{self.notebook}.json", text)

    def judged(self, claim: Claim) -> dict[str, str]:
        verdict, why = claim.judge(self.changes)
        row = {"where": claim.where, "claim": claim.text}
        return row | {"paper": claim.paper, "ours": claim.ours, "verdict": verdict, "why": why}

    def headlines(self, found: Sequence[Finding]) -> list[str]:
        """They speak of the paper, so off its setting there is only a word of that."""
        if self.changes.keys() - {"seed"}:
            return ["This run is off the setting that its notebook describes."]
        return [finding.text for finding in found if isinstance(finding, Headline)]

    def remarks(self, found: Sequence[Finding]) -> list[str]:
        """What someone must be told who runs the pipeline and never opens the notebook."""
        remarks = [self.setting] if self.changes else []
        for finding in found:
            if isinstance(finding, Advice):
                remarks.append(finding.text)
            elif isinstance(finding, Statement) and finding.fails:
                remarks.append(f"Does not hold in this run: {finding.text} ({finding.measured}).")
        return remarks


def as_numbers(metric: Any) -> Any:
    """JSON has no infinity and no NaN, so those become null."""
    if isinstance(metric, Result):
        metric = {"objective": metric.objective, "failure_rate": metric.failure_rates.max()}
    if isinstance(metric, Mapping):
        return {str(name).lower().replace(" ", "_"): as_numbers(value) for name, value in metric.items()}
    return float(metric) if math.isfinite(metric) else None

"""One run of a notebook: its setting, the checks on its text, and what it hands to the pipeline."""

import math
import os
import platform
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from chanceopt import Result
from support.shared import convergence
from support.shared.export import STYLE, Exporter
from support.shared.findings import Advice, Claim, Finding, Findings, Headline, Statement, Truth
from support.shared.parameters import BaseParameters, PaperParameters
from support.shared.showing import show_caption, show_claims, show_failure, show_note, show_table
from support.shared.stopping import stop_without_traceback
from support.shared.table import Format, formatted
from support.shared.wording import in_words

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
        plt.rcParams.update(STYLE)
        stop_without_traceback()
        show_note(self.setting, warning=bool(self.changes))

    @property
    def setting(self) -> str:
        if self.changes:
            return (
                f"The text describes the defaults, but this run has {'; '.join(self.changes.values())}. "
                "Its findings are checked, and you are told if one does not hold."
            )
        if self.full_size:
            return "This run has the paper's full size. The text is written for it and for the defaults."
        return "This run has the defaults, which the text describes."

    def check(self, section: Callable[..., Findings], *results: Any) -> None:
        """Show what `section(params, *results)` finds amiss. A second call replaces the first's findings."""
        with np.errstate(all="ignore"):  # far from the defaults, a ratio may be 0 / 0
            found = list(section(self.params, *results))
        self.take(section.__name__, found)

    def holds(self, text: str, truth: Truth, measured: Any) -> None:
        """One finding of the text. It is shown only if it is false, and then with what was `measured`."""
        self.take(text, [Statement(text, truth, in_words(measured))])

    def advise(self, text: str, needed: Truth) -> None:
        """Tell the reader what went wrong and what to try, if that is needed."""
        self.take(text, [Advice(text)] if needed else [])

    def take(self, section: str, found: list[Finding]) -> None:
        self.sections[section] = found
        for finding in found:
            if isinstance(finding, Statement) and finding.fails:
                show_failure(finding)
            elif isinstance(finding, Advice):
                show_note(finding.text, warning=True)


class PaperEssay(Essay):
    """An essay that is a stage of the pipeline: it writes figures, tables and metrics, and judges claims."""

    def __init__(self, params: PaperParameters, title: str) -> None:
        super().__init__(params)
        self.title = title
        self.folder = params.output
        self.exporter = Exporter(params.output, params.notebook)

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Write a figure as PNG and PDF, and show it above its caption."""
        self.exporter.figure(name, figure, caption)
        plt.show()
        show_caption(caption)

    def table(
        self,
        name: str,
        data: pd.DataFrame,
        caption: str,
        formats: Mapping[str, Format] | None = None,
        *,
        shown: pd.DataFrame | None = None,
    ) -> None:
        """Write a table as CSV, Markdown and LaTeX, and show it under its caption.

        The CSV has `data` whole. People get it rounded by `formats`, or else the text in `shown`.
        """
        if shown is None:
            shown = formatted(data, formats or {})
        self.exporter.table(name, data, caption, shown)
        show_table(shown, caption)

    def curves(self, curves: Mapping[str, pd.DataFrame]) -> None:
        """Write curves from `convergence.traced` for `dvc plots`."""
        self.exporter.plot(convergence.gathered(curves))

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
            "exhibits": list(self.exporter.exhibits.values()),
            "problems": problems,
            "parameters": parameters,
            "claims": claims,
            "machine": machine(),
        }
        self.exporter.json("facts", facts)
        self.exporter.json("metrics", as_numbers(metrics))
        if claims:
            show_claims(claims)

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


def machine() -> str:
    """What the times were measured on."""
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    software = f"Python {platform.python_version()}, NumPy {version('numpy')}, Numba {version('numba')}"
    return f"{processor}, {os.cpu_count()} logical cores, {platform.system()}, {software}"

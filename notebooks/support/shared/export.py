"""Writes a notebook's figures and tables, each in one style and in every form that a paper needs."""

import json
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from support.shared import latex

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": plt.cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.constrained_layout.use": True,
    "figure.dpi": 90,
    "font.size": 10,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse Type 3 fonts
    "savefig.dpi": 200,
}


class Exporter:
    """The files of one stage of the pipeline. They hold no date, so the same results give the same bytes."""

    def __init__(self, folder: Path, stage: str) -> None:
        self.folder = folder
        self.stage = stage
        self.latex_folder = folder / "latex" / stage
        self.latex_folder.mkdir(parents=True, exist_ok=True)
        self.exhibits: dict[str, dict[str, str]] = {}  # by their files, for figures/README.md

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        figure.savefig(self.folder / f"{name}.png", metadata={"Software": None})
        undated = {"CreationDate": None, "Creator": None, "Producer": None}
        figure.savefig(self.latex_folder / f"{name}.pdf", metadata=undated)
        self.exhibits[f"{name}.png"] = {"name": name, "caption": caption}

    def table(self, name: str, data: pd.DataFrame, caption: str, shown: pd.DataFrame) -> None:
        """The numbers in `data` go to the CSV, and the text in `shown` to Markdown and LaTeX."""
        data.to_csv(self.folder / f"{name}.csv", index=False, lineterminator="\n")
        write_text(self.folder / f"{name}.md", f"{caption}\n\n{markdown(shown)}")
        write_text(self.latex_folder / f"{name}.tex", latex.table(shown, caption))
        self.exhibits[f"{name}.md"] = {"name": name, "caption": caption, "markdown": markdown(shown)}

    def plot(self, rows: pd.DataFrame) -> None:
        """For `dvc plots`."""
        text = rows.to_csv(index=False, lineterminator="\n")
        write_text(self.folder / "plots" / f"{self.stage}.csv", text.rstrip())

    def json(self, subfolder: str, content: Any) -> None:
        text = json.dumps(content, indent=1, ensure_ascii=False)
        write_text(self.folder / subfolder / f"{self.stage}.json", text)


def write_text(path: Path, text: str) -> None:
    """With the same bytes on every system, since DVC hashes them."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def markdown(cells: pd.DataFrame) -> str:
    escaped = cells.map(markdown_cell).rename(columns=markdown_cell)
    return escaped.to_markdown(index=False, disable_numparse=True)


def markdown_cell(value: Any) -> str:
    """Text that stays in its cell, and opens no HTML tag."""
    return re.sub(r"(?<!\\)(\||<(?=[A-Za-z/!?]))", r"\\\1", " ".join(str(value).splitlines()))

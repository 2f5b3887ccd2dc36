"""What the notebooks share: one plotting style, and one way to write figures and tables."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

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
    "savefig.dpi": 200,
}


class Report:
    """Writes one notebook's results to a folder, and sets the plotting style."""

    def __init__(self, folder: str, notebook: str) -> None:
        self.folder, self.notebook = Path(folder), notebook
        self.machine = _machine()
        self.folder.mkdir(parents=True, exist_ok=True)
        plt.rcParams.update(STYLE)

    def figure(self, name: str, figure: Figure) -> None:
        """Write `name`.png and show it."""
        figure.savefig(self.folder / f"{name}.png", metadata={"Software": None})
        plt.show()

    def table(self, name: str, table: pd.DataFrame, caption: str) -> pd.DataFrame:
        """Write `name`.csv and `name`.md with the cells as they are given; the index is left out."""
        table.to_csv(self.folder / f"{name}.csv", index=False, lineterminator="\n")
        text = table.map(_cell).rename(columns=_cell).to_markdown(index=False, disable_numparse=True)
        (self.folder / f"{name}.md").write_text(f"{caption}\n\n{text}\n", encoding="utf-8", newline="\n")
        return table


def _cell(value: Any) -> str:
    """Text that stays in its Markdown cell, and opens no HTML tag."""
    return re.sub(r"(?<!\\)(\||<(?=[A-Za-z/!?]))", r"\\\1", " ".join(str(value).splitlines()))


def _machine() -> str:
    """What the times were measured on."""
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    processor = model[1] if model else platform.processor() or platform.machine()
    software = f"Python {platform.python_version()}, NumPy {version('numpy')}, Numba {version('numba')}"
    return f"{processor}, {os.cpu_count()} logical cores, {platform.system()}, {software}"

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
    "pdf.fonttype": 42,  # TrueType, since publishers refuse Type 3 fonts
    "savefig.dpi": 200,
}


class Report:
    """Writes one notebook's results to a folder, and sets the plotting style."""

    def __init__(self, folder: str, notebook: str) -> None:
        self.folder = Path(folder)
        self.notebook = notebook
        self.machine = _machine()
        self.folder.mkdir(parents=True, exist_ok=True)
        plt.rcParams.update(STYLE)

    def figure(self, name: str, figure: Figure) -> None:
        """Write `name`.png and show it."""
        figure.savefig(self.folder / f"{name}.png", metadata={"Software": None})
        plt.show()

    def table(
        self, name: str, cells: pd.DataFrame, caption: str, data: pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Write the cells to `name`.md, and the `data` behind them, or else the cells, to `name`.csv."""
        if data is None:
            data = cells
        data.to_csv(self.folder / f"{name}.csv", index=False, lineterminator="\n")
        write_text(self.folder / f"{name}.md", f"{caption}\n\n{markdown(cells)}")
        return cells


def write_text(path: Path, text: str) -> None:
    """With the same bytes on every system, since DVC hashes them."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def markdown(cells: pd.DataFrame) -> str:
    return cells.map(_cell).rename(columns=_cell).to_markdown(index=False, disable_numparse=True)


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

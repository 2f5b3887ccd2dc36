"""Writes a table of measurements into figures/."""

from pathlib import Path

import pandas as pd


def write_table(folder: str | Path, name: str, cells: pd.DataFrame, caption: str) -> None:
    """As CSV and as Markdown, with the same bytes on every system, since DVC hashes them."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    cells.to_csv(Path(folder, f"{name}.csv"), index=False, lineterminator="\n")
    page = f"{caption}\n\n{cells.to_markdown(index=False, disable_numparse=True)}\n"
    Path(folder, f"{name}.md").write_text(page, encoding="utf-8", newline="\n")

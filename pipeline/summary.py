"""The last stage: Tables 2 and 3, the table of claims, and the index page, from what the notebooks wrote.

`python pipeline/summary.py`, from the root of the repository.
"""

import json
import sys
from pathlib import Path

from environment import enter_environment

NOTEBOOKS = ["complexity", "fishing", "separator", "gas_network"]

# Each section of the index: its title, its notebook, and its files. A table brings its own caption.
SECTIONS: list[tuple[str, str | None, list[str]]] = [
    (
        "Complexity",
        "complexity",
        [
            "table1_complexity.md",
            "table1_trackers.md",
            "table1_epochs.md",
            "table1_cost.png",
            "table1_race.md",
            "table1_race.png",
        ],
    ),
    ("Problems and parameters", None, ["table2_problems.md", "table3_parameters.md"]),
    (
        "Fishing",
        "fishing",
        ["table4_fishing.md", "figure1_fishing.png", "figure5_gradient.png", "auto_fishing.md"],
    ),
    (
        "Separator",
        "separator",
        ["figure2_minibatches.png", "table5_separator.md", "figure3_separator.png", "auto_separator.md"],
    ),
    (
        "Gas network",
        "gas_network",
        [
            "figure4_network.png",
            "table6_gas_objective.md",
            "table7_gas_failure.md",
            "gas_updates.png",
            "auto_gas.md",
            "gas_bounds.md",
        ],
    ),
    ("The paper's claims", None, ["claims.md"]),
]
CAPTIONS = {
    "table1_cost.png": "Tables 1a and 1b on logarithmic axes.",
    "table1_race.png": "The race of Table 1c: error against epochs and time, each method at its best step.",
    "figure1_fishing.png": "Figure 1. Fishing rates, and sample stocks with their final target.",
    "figure2_minibatches.png": "Figure 2. The accuracy of one design on minibatches of three sizes.",
    "figure3_separator.png": "Figure 3. The optimised separator, with particles of both kinds.",
    "figure4_network.png": "Figure 4. The stand-in gas network; the paper's own is not public.",
    "gas_updates.png": "Tables 6 and 7 against the number of updates, on the stand-in network.",
    "figure5_gradient.png": "Figure 5. The gradient with random and with mean prices, and their difference.",
}
HEADINGS = {"dim_xi": "dim ξ", "kind": "chance constraint", "epsilon": "ε", "step": "step α"}
HEADINGS |= {"penalties": "penalties λ"}


def write_tables(folder: Path, facts: list[dict]) -> None:
    import pandas as pd

    sys.path.append("notebooks")
    from report import Report
    from support.shared.findings import VERDICTS

    def gather(kind: str) -> pd.DataFrame:
        rows = [row for notebook in facts for row in notebook[kind]]
        return pd.DataFrame(rows, dtype=object).fillna("").rename(columns=HEADINGS)

    report, claims = Report(str(folder), "summary"), gather("claims")
    report.table("table2_problems", gather("problems"), "Table 2. The problems, as they were solved.")
    report.table("table3_parameters", gather("parameters"), "Table 3. The paper's parameters, and ours.")
    tally = ", ".join(f"{verdict}: {(claims.verdict == verdict).sum()}" for verdict in VERDICTS)
    report.table("claims", claims, f"The paper's claims beside our measurements ({tally}).")


def show(path: Path) -> str:
    if path.suffix == ".png":
        return f"![{CAPTIONS[path.name]}]({path.name})\n\n{CAPTIONS[path.name]}"
    caption, table = path.read_text(encoding="utf-8").strip().split("\n\n", 1)
    return f"{caption} ([CSV]({path.stem}.csv))\n\n{table}"


def write_index(folder: Path, facts: list[dict]) -> None:
    machines = "; ".join(sorted({notebook["machine"] for notebook in facts}))
    parts = [
        "# The figures and tables of Adam and Branda (2018), rebuilt",
        "`make paper` writes this page and everything on it from [params.yaml](../params.yaml). "
        "The numbering is the paper's. [The last table](#the-papers-claims) says what is reproduced, and "
        "[docs/paper.md](../docs/paper.md) lists the values that we had to choose.",
        f"Times were measured on: {machines}.",
    ]
    for title, notebook, names in SECTIONS:
        parts.append(f"## {title}")
        if notebook:
            parts.append(f"Made and explained by [{notebook}.ipynb](../notebooks/{notebook}.ipynb).")
            parts += [f"> {remark}" for remark in facts[NOTEBOOKS.index(notebook)]["remarks"]]
        parts += [show(folder / name) for name in names]
    (folder / "README.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8", newline="\n")


def summarise(folder: Path) -> None:
    facts = [json.loads((folder / "facts" / f"{name}.json").read_bytes()) for name in NOTEBOOKS]
    write_tables(folder, facts)
    write_index(folder, facts)


if __name__ == "__main__":
    enter_environment()
    summarise(Path("figures"))

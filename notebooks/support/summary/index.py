"""The page that shows every figure and table, and a LaTeX document that does the same."""

from typing import Any

from report import markdown
from support.shared.findings import DIFFERS, NOT_COMPARABLE, REPRODUCED
from support.shared.latex import escaped
from support.shared.table import Table
from support.summary.tables import Facts, verdicts

PREAMBLE = r"""% Every figure and table. To compile it: pdflatex all.tex, twice, in this folder.
\documentclass[a4paper]{article}
\usepackage[landscape,margin=1.5cm]{geometry}
\usepackage{array,booktabs,graphicx,longtable}
\setlength{\parindent}{0pt}
\begin{document}
\small"""


def page(facts: Facts, tables: list[Table], claims: Table) -> str:
    machines = "; ".join(sorted({notebook["machine"] for notebook in facts.values()}))
    parts = [
        "# The figures and tables of Adam and Branda (2018), rebuilt",
        "## What we found",
        *findings(facts, claims),
        "`make paper` writes this page and everything on it from [params.yaml](../params.yaml). "
        "The numbering is the paper's, and [docs/paper.md](../docs/paper.md) lists the values that we had to "
        "choose. [latex/](latex) has each figure as a PDF and each table for booktabs. "
        f"Times were measured on: {machines}.",
        "## Problems and parameters",
        *(shown(exhibit_of(table)) for table in tables),
    ]
    for name, notebook in facts.items():
        parts.append(f"## {notebook['title']}")
        parts.append(f"Made and explained by [{name}.ipynb](../notebooks/{name}.ipynb).")
        parts += [f"> {remark}" for remark in notebook["remarks"]]
        parts += [shown(exhibit) for exhibit in notebook["exhibits"]]
    parts += ["## The paper's claims", shown(exhibit_of(claims))]
    return "\n\n".join(parts)


def findings(facts: Facts, claims: Table) -> list[str]:
    count = verdicts(claims)
    tally = (
        f"Of [{len(claims.data)} statements of the paper](#the-papers-claims), we reproduce "
        f"{count[REPRODUCED]}; {count[DIFFERS]} differ, and {count[NOT_COMPARABLE]} cannot be compared."
    )
    items = []
    for notebook in facts.values():
        if notebook["headlines"]:
            items.append(f"- **{notebook['title']}.** {' '.join(notebook['headlines'])}")
    return [tally, "\n".join(items)]


def exhibit_of(table: Table) -> dict[str, Any]:
    return {"name": table.name, "caption": table.caption, "markdown": markdown(table.shown)}


def shown(exhibit: dict[str, Any]) -> str:
    name = exhibit["name"]
    caption = exhibit["caption"]
    if "markdown" in exhibit:
        return f"{caption} ([CSV]({name}.csv))\n\n{exhibit['markdown']}"
    return f"![{caption}]({name}.png)\n\n{caption}"


def latex_document(facts: Facts, own_tables: list[Table]) -> str:
    exhibits = [(name, exhibit) for name, notebook in facts.items() for exhibit in notebook["exhibits"]]
    exhibits += [("summary", exhibit_of(table)) for table in own_tables]
    parts = [PREAMBLE]
    for folder, exhibit in exhibits:
        path = f"{folder}/{exhibit['name']}"
        if "markdown" in exhibit:
            content = rf"\input{{{path}}}"
        else:
            content = rf"\includegraphics[scale=0.65]{{{path}}}"
        parts.append(f"\\bigskip\n{escaped(exhibit['caption'])}\\par\\nopagebreak\\medskip\n{content}")
    parts.append(r"\end{document}")
    return "\n\n".join(parts)

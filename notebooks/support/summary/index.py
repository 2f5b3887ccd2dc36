"""The page that shows every figure and table, and a LaTeX document that does the same."""

from collections.abc import Mapping, Sequence

from support.shared.findings import DIFFERS, NOT_COMPARABLE, REPRODUCED
from support.shared.latex import escaped
from support.summary.tables import Facts

Exhibit = Mapping[str, str]  # a figure or a table, as `Exporter` lists it

PREAMBLE = r"""% Every figure and table. To compile it: pdflatex all.tex, twice, in this folder.
\documentclass[a4paper]{article}
\usepackage[landscape,margin=1.5cm]{geometry}
\usepackage{array,booktabs,graphicx,longtable}
\setlength{\parindent}{0pt}
\begin{document}
\small"""


def page(facts: Facts, own_tables: Sequence[Exhibit], verdicts: Mapping[str, int]) -> str:
    *tables, claims = own_tables
    machines = "; ".join(sorted({notebook["machine"] for notebook in facts.values()}))
    parts = [
        "# The figures and tables of Adam and Branda (2018), rebuilt",
        "## What we found",
        *findings(facts, verdicts),
        "`make paper` writes this page and everything on it from [params.yaml](../params.yaml). "
        "The numbering is the paper's, and [docs/paper.md](../docs/paper.md) lists the values that we had to "
        "choose. [latex/](latex) has each figure as a PDF and each table for booktabs. "
        f"Times were measured on: {machines}.",
        "## Problems and parameters",
        *map(shown, tables),
    ]
    for name, notebook in facts.items():
        parts.append(f"## {notebook['title']}")
        parts.append(f"Made and explained by [{name}.ipynb](../notebooks/{name}.ipynb).")
        parts += [f"> {remark}" for remark in notebook["remarks"]]
        parts += [shown(exhibit) for exhibit in notebook["exhibits"]]
    parts += ["## Claims of the paper", shown(claims)]
    return "\n\n".join(parts)


def findings(facts: Facts, count: Mapping[str, int]) -> list[str]:
    tally = (
        f"Of [{sum(count.values())} statements of the paper](#Claims-of-the-paper), we reproduce "
        f"{count[REPRODUCED]}; {count[DIFFERS]} differ, and {count[NOT_COMPARABLE]} cannot be compared."
    )
    items = []
    for notebook in facts.values():
        if notebook["headlines"]:
            items.append(f"- **{notebook['title']}.** {' '.join(notebook['headlines'])}")
    return [tally, "\n".join(items)]


def shown(exhibit: Exhibit) -> str:
    name = exhibit["name"]
    caption = exhibit["caption"]
    if "markdown" in exhibit:
        return f"{caption} ([CSV]({name}.csv))\n\n{exhibit['markdown']}"
    return f"![{caption}]({name}.png)\n\n{caption}"


def latex_document(facts: Facts, own_tables: Sequence[Exhibit]) -> str:
    exhibits = [(name, exhibit) for name, notebook in facts.items() for exhibit in notebook["exhibits"]]
    exhibits += [("summary", table) for table in own_tables]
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

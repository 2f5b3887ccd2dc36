"""The last stage: Tables 2 and 3, the table of claims, and the index page, from figures/facts/.

`python pipeline/summary.py`, from the root of the repository.
"""

import json
from pathlib import Path

from environment import enter_environment
from run_notebook import read_sections


def summarise(folder: Path, names: list[str]) -> None:
    """`names` are the notebooks, in the order of the index. One that has written no facts is left out."""
    from report import Report, write_text
    from support.shared import latex
    from support.summary import index, tables

    paths = {name: folder / "facts" / f"{name}.json" for name in names}
    facts = {name: json.loads(path.read_bytes()) for name, path in paths.items() if path.exists()}
    problems = tables.problems(facts)
    parameters = tables.parameters(facts)
    claims = tables.claims(facts)
    report = Report(str(folder), "summary")
    for table in problems, parameters, claims:
        report.table(table.name, table.shown, table.caption, table.data)
        latex.write_table(folder / "latex" / "summary", table)
    write_text(folder / "README.md", index.page(facts, [problems, parameters], claims))
    write_text(folder / "latex" / "all.tex", index.latex_document(facts, [problems, parameters, claims]))

    verdicts = tables.verdicts(claims)
    write_text(folder / "metrics" / "summary.json", json.dumps({"claims": verdicts}, indent=1))
    rows = [f"{verdict},{count}" for verdict, count in verdicts.items()]
    write_text(folder / "plots" / "summary.csv", "\n".join(["verdict,claims", *rows]))


if __name__ == "__main__":
    enter_environment()
    summarise(Path("figures"), list(read_sections()))

"""The last stage: Tables 2 and 3, the table of claims, and the index page, from figures/facts/.

`python pipeline/summary.py`, from the root of the repository.
"""

import json
from pathlib import Path

from environment import enter_environment
from run_notebook import read_sections


def summarise(folder: Path, names: list[str]) -> None:
    """`names` are the notebooks, in the order of the index. One that has written no facts is left out."""
    import pandas as pd

    from support.shared.export import Exporter, write_text
    from support.shared.findings import VERDICTS
    from support.summary import index, tables

    paths = {name: folder / "facts" / f"{name}.json" for name in names}
    facts = {name: json.loads(path.read_bytes()) for name, path in paths.items() if path.exists()}
    exporter = Exporter(folder, "summary")
    tables.write_problems(facts, exporter)
    tables.write_parameters(facts, exporter)
    tables.write_claims(facts, exporter)

    judged = [claim["verdict"] for notebook in facts.values() for claim in notebook["claims"]]
    verdicts = {verdict: judged.count(verdict) for verdict in VERDICTS}
    exporter.json("metrics", {"claims": verdicts})
    exporter.plot(pd.DataFrame(verdicts.items(), columns=["verdict", "claims"]))

    own_tables = list(exporter.exhibits.values())
    write_text(folder / "README.md", index.page(facts, own_tables, verdicts))
    write_text(folder / "latex" / "all.tex", index.latex_document(facts, own_tables))


if __name__ == "__main__":
    enter_environment()
    summarise(Path("figures"), list(read_sections()))

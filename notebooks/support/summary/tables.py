"""Tables 2 and 3, and the table of claims, to which every notebook gives its rows."""

from typing import Any

import numpy as np
import pandas as pd

from support.shared.findings import VERDICTS
from support.shared.table import Table, formatted
from support.shared.wording import listed

Facts = dict[str, dict[str, Any]]  # by notebook, as `PaperEssay.conclude` wrote them


def gathered(facts: Facts, kind: str) -> pd.DataFrame:
    return pd.DataFrame([row for notebook in facts.values() for row in notebook[kind]], dtype=object)


def problems(facts: Facts) -> Table:
    caption = "Table 2. The problems, as they were solved."
    return Table.of("table2_problems", caption, gathered(facts, "problems"))


def parameters(facts: Facts) -> Table:
    """A cell may list several numbers, so the CSV has a row for each number."""
    rows = gathered(facts, "parameters")
    labels = [name for name in rows if any(isinstance(cell, str) for cell in rows[name])]
    shown = formatted(rows.map(as_list_text), {})
    data = rows.melt(labels, var_name="parameter", ignore_index=False)
    data = data.sort_index(kind="stable").explode("value").dropna(subset="value")
    caption = "Table 3. The paper's parameters, and ours. Of its penalties, the paper gives only the first."
    return Table("table3_parameters", caption, data, shown)


def as_list_text(value: Any) -> Any:
    if isinstance(value, str) or np.isnan(value).all():
        return value
    return listed(np.atleast_1d(value), ", ")


def claims(facts: Facts) -> Table:
    rows = []
    for notebook in facts.values():
        rows += [{"topic": notebook["title"]} | claim for claim in notebook["claims"]]
    return Table.of("claims", "The paper's claims beside our measurements.", pd.DataFrame(rows))


def verdicts(claims: Table) -> dict[str, int]:
    return {verdict: int((claims.data.verdict == verdict).sum()) for verdict in VERDICTS}

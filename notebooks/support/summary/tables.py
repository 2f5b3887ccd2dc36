"""Tables 2 and 3, and the table of claims, to which every notebook gives its rows."""

from typing import Any

import numpy as np
import pandas as pd

from support.shared.export import Exporter
from support.shared.table import formatted
from support.shared.wording import listed

Facts = dict[str, dict[str, Any]]  # by notebook, as `PaperEssay.conclude` wrote them


def gathered(facts: Facts, kind: str) -> pd.DataFrame:
    return pd.DataFrame([row for notebook in facts.values() for row in notebook[kind]], dtype=object)


def write_problems(facts: Facts, exporter: Exporter) -> None:
    rows = gathered(facts, "problems")
    caption = "Table 2. The problems, as they were solved."
    exporter.table("table2_problems", rows, caption, formatted(rows, {}))


def write_parameters(facts: Facts, exporter: Exporter) -> None:
    """A cell may list several numbers, so the CSV has a row for each number."""
    rows = gathered(facts, "parameters")
    labels = [name for name in rows if any(isinstance(cell, str) for cell in rows[name])]
    data = rows.melt(labels, var_name="parameter", ignore_index=False)
    data = data.sort_index(kind="stable").explode("value").dropna(subset="value")
    caption = "Table 3. The paper's parameters, and ours. Of its penalties, the paper gives only the first."
    exporter.table("table3_parameters", data, caption, formatted(rows.map(as_list_text), {}))


def as_list_text(value: Any) -> Any:
    if isinstance(value, str) or np.isnan(value).all():
        return value
    return listed(np.atleast_1d(value), ", ")


def write_claims(facts: Facts, exporter: Exporter) -> None:
    rows = []
    for notebook in facts.values():
        rows += [{"topic": notebook["title"]} | claim for claim in notebook["claims"]]
    claims = pd.DataFrame(rows)
    exporter.table("claims", claims, "The paper's claims beside our measurements.", claims)

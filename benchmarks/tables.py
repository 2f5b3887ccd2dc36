"""Turns the rows of contests into ratios, and measurements into the cells of tables."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import MEASURES, STOPPED

Row = dict[str, Any]
FORMATS = {
    "S": "{:,}",
    "turns": "{}",
    "runs": "{}",
    "passes": "{:.1f}",
    "memory": "{:.0f} MB",
    "process peak": "{:.0f} MB",
    "objective": "{:.8g}",
    "failure rate": "{:.5f}",
    "levelled": "{:.8g}",
    "gap": "{:+.4%}",
    "true gap": "{:+.4%}",
    "largest loss": "{:.3%}",
    "share of the passes": "{:.2f}",
}


def rounded(value: float) -> str:
    """Three significant digits, and never an exponent."""
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


def cell(column: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if np.isnan(value) else FORMATS[column].format(value) if column in FORMATS else rounded(value)


def cells(rows: Iterable[Row]) -> pd.DataFrame:
    return pd.DataFrame({column: cell(column, value) for column, value in row.items()} for row in rows)


def with_range(middle: float, low: float, high: float) -> str:
    return rounded(middle) if low == high else f"{rounded(middle)} ({rounded(low)} to {rounded(high)})"


def was_stopped(row: Row) -> bool:
    return row["status"].startswith(STOPPED)


def seconds(row: Row) -> str:
    return "over " * was_stopped(row) + with_range(row["seconds"], row["fastest"], row["slowest"])


def pairs(contests: Iterable[pd.DataFrame]) -> Iterator[tuple[Row, Row]]:
    """Each of our rows with each peer's of the same contest."""
    for contest in contests:
        for peer in contest[contest["is peer"]].to_dict("records"):
            for ours in contest[~contest["is peer"]].to_dict("records"):
                yield ours, peer


def ratio(above: Row, below: Row) -> tuple[float, float, float]:
    """Of the median times, and the least and the most that any two turns give."""
    return (
        above["seconds"] / below["seconds"],
        above["fastest"] / below["slowest"],
        above["slowest"] / below["fastest"],
    )


def ratio_text(above: Row, below: Row) -> str:
    """A run that was stopped gives only a bound."""
    if was_stopped(above) and was_stopped(below):
        return "unknown"
    bound = "over " if was_stopped(above) else "under " if was_stopped(below) else ""
    return bound + with_range(*ratio(above, below))


def excess(ours: Row, peer: Row) -> str:
    """Our objective against the peer's. Below zero, ours is better."""
    theirs = peer["levelled" if peer["is levelled"] else "objective"]
    known = np.isfinite([ours["objective"], theirs]).all()
    return f"{(ours['objective'] - theirs) / abs(theirs):+.4%}" if known else "unknown"


def ratios(contests: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return cells(
        {
            "problem": ours["problem"],
            "S": ours["S"],
            "ours": ours["contender"],
            "peer": peer["contender"],
            "its time over ours": ratio_text(peer, ours),
            "our objective against its": excess(ours, peer),
            "our status": ours["status"],
        }
        for ours, peer in pairs(contests)
    )


def models(contests: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return cells(
        {
            "model": ours["problem"],
            "S": ours["S"],
            "reference": peer["contender"],
            "its seconds": seconds(peer),
            "our seconds": seconds(ours),
            "its time over ours": ratio_text(peer, ours),
            "our objective against its": excess(ours, peer),
            **{
                column: ours[column]
                for column in ("status", "failure rate", "passes", "memory", "process peak")
            },
        }
        for ours, peer in pairs(contests)
    )


def restarts(contests: Iterable[pd.DataFrame]) -> pd.DataFrame:
    return cells(
        {
            "problem": warm["problem"],
            "S": warm["S"],
            "from": warm["contender"],
            "cold seconds": seconds(cold),
            "share of the time": ratio_text(warm, cold),
            "share of the passes": warm["passes"] / cold["passes"],
            "objective against the cold one": excess(warm, cold),
            "status": warm["status"],
        }
        for warm, cold in pairs(contests)
    )


def details(contests: Iterable[pd.DataFrame]) -> pd.DataFrame:
    rest = ["turns", *(column for column in MEASURES if column != "process peak"), "status"]
    return cells(
        {column: row[column] for column in ("problem", "S", "contender")}
        | {"seconds": seconds(row)}
        | {column: row[column] for column in rest}
        for contest in contests
        for row in contest.to_dict("records")
    )

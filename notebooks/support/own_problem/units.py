"""Turns the reader's table into daily returns in per cent, or refuses it if its unit is in doubt."""

import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from support.own_problem.parameters import Parameters
from support.shared.spelling import BadParameter

# On a usual day a stock moves by 1 in per cent, and by 0.01 as a fraction. In per cent, few assets move less.
SMALLEST_USUAL_MOVE = 0.1
# In per cent a day. What usually earns this much and never loses is a price, a volume or 1 + the return.
LARGEST_SAFE_RETURN = 0.5
AS_READ = {
    "percent": "returns in per cent, so 0.6 is 0.6%",
    "fraction": "returns as fractions, so 0.006 is 0.6%",
    "price": "prices, of which each day's change is its return",
}
# In a workbook's styles: the two built-in formats with a per cent sign, or one of its own.
_PERCENT_FORMAT = re.compile(rb'<cellXfs.*numFmtId="(9|10)".*</cellXfs>|formatCode="[^"]*[0#] ?%', re.S)


def in_percent(table: Any, params: Parameters) -> pd.DataFrame:
    """The returns in what `read_scenarios` gave. Prints how they were understood."""
    numbers = pd.DataFrame(table, dtype=float).rename(columns=str)  # without a header: 0, 1, ...
    signed = _columns_with_sign(table, numbers, params.file)  # these have been read as fractions
    plain = numbers.drop(columns=signed)
    unit = params.unit if params.file and params.unit else "percent"
    if unit == "price":
        returns = _returns_of_prices(numbers)
    else:
        is_fraction = numbers.columns.isin(signed) | (unit == "fraction")
        returns = numbers * [100 if fraction else 1 for fraction in is_fraction]
    _check_returns(returns, unit)
    if params.unit is None and not plain.empty:
        _check_not_fractions(plain)

    readings = [] if plain.empty else [AS_READ[unit]]
    if signed:
        readings.append("returns with a per cent sign, so 0.6% is 0.6%")
    print(f"{len(returns):,} days, read as {', and as '.join(readings)}.")
    return returns


def _columns_with_sign(table: Any, numbers: pd.DataFrame, file: Path | None) -> list[str]:
    """A workbook stores a cell that it shows as 0.6% as the number 0.006, and the sign in its styles."""
    signed = [str(name) for name in getattr(table, "attrs", {}).get("percent", [])]
    if not file or not _has_percent_format(file):
        return signed
    is_small = _usual_moves(numbers) < SMALLEST_USUAL_MOVE
    if is_small.any() and not is_small.all():
        raise BadParameter(
            "file: only some of this workbook's columns seem to be in per cent format. "
            "Save it as CSV, which writes their signs."
        )
    return list(numbers) if is_small.all() else signed


def _has_percent_format(file: Path) -> bool:
    if not zipfile.is_zipfile(file):
        return False
    with zipfile.ZipFile(file) as archive:
        styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    return _PERCENT_FORMAT.search(styles) is not None


def _usual_moves(numbers: pd.DataFrame) -> pd.Series:
    """For each column, the median size of its values other than 0."""
    return numbers[numbers != 0].abs().median().fillna(0)


def _returns_of_prices(prices: pd.DataFrame) -> pd.DataFrame:
    if isinstance(prices.index, pd.DatetimeIndex):
        prices = prices.sort_index()  # many sources list the newest day first
    # A price stays near that of the day before. Independent values step by 1.4 times their spread.
    wander = prices.diff().std().sum() < prices.std().sum()
    if prices.min(axis=None) <= 0 or not wander:
        raise BadParameter(
            'unit: with "price", expected positive numbers that follow on from day to day. '
            'If the file holds returns, set unit = "percent" or "fraction".'
        )
    return 100 * prices.pct_change().iloc[1:]


def _check_returns(returns: pd.DataFrame, unit: str) -> None:
    for name, column in returns.items():
        if column.min() < -100:
            found = f"{name!r} loses {-column.min():g}% in a day"
        elif column.min() >= 0 and column.median() > LARGEST_SAFE_RETURN:
            found = f"{name!r} never loses, and gains {column.median():g}% on a usual day"
        else:
            continue
        others = " or ".join(f'"{other}"' for other in AS_READ if other != unit)
        raise BadParameter(
            f"unit: read as {AS_READ[unit]}, {found}. Set unit = {others}; "
            "or, if that column is no asset, give read_scenarios the columns=[...] that are."
        )


def _check_not_fractions(numbers: pd.DataFrame) -> None:
    usual_move = _usual_moves(numbers).max()
    if 0 < usual_move < SMALLEST_USUAL_MOVE:
        raise BadParameter(
            f"unit: the file's numbers are small for per cent, such as {usual_move:.3g}. "
            f'Set unit = "fraction" if that means {100 * usual_move:.3g}%, '
            f'"percent" if it means {usual_move:.3g}%, or "price".'
        )

"""The last step for every table: hold the roles that the first rows gave its columns against all rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from chanceopt.arguments import warn
from chanceopt.reading import ids
from chanceopt.reading.blocks import to_mask
from chanceopt.reading.cells import NUMBER_PATTERNS, is_word
from chanceopt.reading.codes import refuse_codes
from chanceopt.reading.columns import Roles
from chanceopt.reading.grid import SAMPLE_ROWS
from chanceopt.reading.labels import is_unnamed
from chanceopt.reading.messages import MAX_ITEMS_SHOWN, abbreviate
from chanceopt.reading.options import Options

SCREENED_ROWS = 10_000  # a column that follows no label in these is not looked at in full
_NUMBER = "|".join(NUMBER_PATTERNS.values())


class Table(NamedTuple):
    """The complete rows of a file."""

    source: str
    frame: pd.DataFrame  # the data columns, with the index columns as its index
    row_numbers: np.ndarray
    names: list[str | int]  # for each position, as the option `columns` would list it
    roles: Roles
    words: dict[int, pa.Array]  # the cells of `roles.words`


def reviewed(table: Table, options: Options) -> pd.DataFrame:
    """The frame, with plain ids moved to its index. Raises if a column or a number is in doubt."""
    frame = table.frame
    names = [table.names[j] for j in table.roles.data]
    if not options.requested_columns and options.index is not False:
        _refuse_late_numbers(table, names, options)
        _refuse_late_changes(table, names)
        plain, doubtful = _find_ids(table, names, options)
        if doubtful:
            kept = [k for k in range(len(names)) if k not in plain]
            raise ids.doubtful_columns_error(
                table.source, [names[k] for k in kept], [kept.index(k) for k in doubtful]
            )
        if plain:
            labels = frame.columns[plain].tolist()
            frame = frame.astype(dict.fromkeys(labels, np.int64))
            frame = frame.set_index(labels, append=not isinstance(frame.index, pd.RangeIndex))
            names = [name for k, name in enumerate(names) if k not in plain]
    refuse_codes(table.source, frame.to_numpy(), table.row_numbers, names, options)
    left_out = [repr(table.names[j]) for j in table.roles.words if j not in table.roles.index]
    if left_out:
        warn(
            f"{table.source}: left out columns of text: {abbreviate(left_out, ids.MAX_NAMES_SHOWN)}. "
            f"Pass {ids.columns_option(names)} to confirm it."
        )
    return frame


def _refuse_late_numbers(table: Table, data_names: list[str | int], options: Options) -> None:
    """Raise if a column that began with words goes on with numbers, unless a few among many labels."""
    for j, cells in table.words.items():
        if j == 0 and (options.index or is_unnamed(str(table.names[0]))):
            continue
        if (pc.min(cells).as_py() or "")[:1].isalpha():  # then all begin with a letter, which is quick to see
            continue
        is_number = to_mask(pc.match_substring_regex(cells, _NUMBER))
        if not is_number.any():
            continue
        words = cells.filter(~is_number).unique()
        if is_number.sum() < len(words) > MAX_ITEMS_SHOWN:
            continue
        i = int(is_number.argmax())
        markers = [*options.missing_words, *options.missing_numbers, *filter(is_word, words.to_pylist())]
        as_text = "index=True" if j in table.roles.index else ids.columns_option(data_names)
        raise ValueError(
            f"{table.source}, row {table.row_numbers[i]}: column {table.names[j]!r} begins without numbers, "
            f"but has {cells[i].as_py()} here; if it is a variable, pass "
            f"missing=[{abbreviate([repr(marker) for marker in markers], ids.MAX_NAMES_SHOWN)}] with "
            f"drop_incomplete=True; if not, {as_text}"
        )


def _refuse_late_changes(table: Table, data_names: list[str | int]) -> None:
    """Raise if an unnamed constant after a year, a month and a day, which passed for the hour, changes."""
    index = table.frame.index
    if index.nlevels <= 3 or not isinstance(name := table.names[table.roles.index[-1]], int):
        return
    differs = index.get_level_values(-1) != index[0][-1]
    if differs.argmax() >= SAMPLE_ROWS:
        raise ids.doubtful_columns_error(table.source, [name, *data_names], [0])


def _find_ids(table: Table, names: list[str | int], options: Options) -> tuple[list[int], list[int]]:
    """The columns of the frame that plainly are ids, and those that may be ids or times."""
    values = table.frame.to_numpy()
    unknown = {k for k, name in enumerate(names) if not options.is_variable(str(name))}
    candidates = [k for k in ids.whole_columns(values) if k in unknown]
    counters = ids.find_counters(values, candidates)
    screened = _followers(table, names, candidates, SCREENED_ROWS)
    followers = _followers(table, names, screened, len(values))
    plain = {k for k in [*counters, *followers] if ids.has_id_name(names[k])}
    if len(counters) == 1 and ids.counts_rows(values[:, counters[0]]):
        plain.update(counters)
    if len(plain) == len(names):
        plain = set()
    by_first_rows = {k for k, j in enumerate(table.roles.data) if j in table.roles.doubtful}
    return sorted(plain), sorted({*counters, *followers, *by_first_rows} & unknown - plain)


def _followers(table: Table, names: list[str | int], candidates: list[int], row_count: int) -> list[int]:
    """The candidates that follow a label in the first rows, as the number of a zone follows its name."""
    values = table.frame.to_numpy()[:row_count]
    found = set()
    for labels in _groupings(table, len(values)) if candidates else []:
        for k in candidates:
            if ids.follows_labels(values[:, k], labels):
                # A constant follows a constant label, and 0 or 1 may be what a label such as "outage" says.
                is_telling = labels.any() and values[:, k].max() > 1
                if is_telling or ids.has_id_name(names[k]) or len(values) < len(table.frame):
                    found.add(k)
    return sorted(found)


def _groupings(table: Table, row_count: int) -> Iterator[np.ndarray]:
    """Codes for the first rows: by each column of words, and by their place among the rows of their date."""
    for j, cells in table.words.items():
        if j not in table.roles.index:
            yield pc.index_in(cells[:row_count], cells[:row_count].unique()).to_numpy()
    index = table.frame.index[:row_count]
    for level in map(index.get_level_values, range(index.nlevels)):
        if isinstance(level[0], str) and is_word(level[0]):
            yield level.factorize(use_na_sentinel=False)[0]
    if isinstance(index, pd.DatetimeIndex):
        is_first = np.append(True, index[1:] != index[:-1])
        if not is_first.all():
            rows = np.arange(row_count)
            yield rows - np.maximum.accumulate(rows * is_first)

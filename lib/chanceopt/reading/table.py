"""The last steps for every table: keep its complete rows, hold its columns against them, make the frame."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from chanceopt.arguments import warn
from chanceopt.reading import ids
from chanceopt.reading.cells import NUMBER_PATTERNS, is_unnamed, is_word
from chanceopt.reading.codes import refuse_codes
from chanceopt.reading.columns import Roles
from chanceopt.reading.grid import SAMPLE_ROWS
from chanceopt.reading.index import combine_levels, is_text, make_level
from chanceopt.reading.messages import listed, pluralize
from chanceopt.reading.missing import RowError, complete_rows, missing_mask
from chanceopt.reading.options import Options

MAX_MARKERS = 5  # more distinct words in a column are rather labels than markers of a missing value


@dataclass
class Table:
    """All rows of a table, with the roles that its first rows gave to its columns."""

    source: str
    names: list[str | int]  # for each position, as the option `columns` would list it
    roles: Roles
    row_numbers: np.ndarray
    values: np.ndarray  # of `roles.data`
    labels: pd.DataFrame  # of `roles.labels`, by position. Its index is the one that the file has saved.

    @property
    def data_names(self) -> list[str | int]:
        return [self.names[j] for j in self.roles.data]

    def keep_complete(
        self, codes: list[float], faulty: np.ndarray, options: Options, error: RowError
    ) -> None:
        """Drop the rows that are faulty or lack a value, or raise `error(i, position)` for the first."""
        missing = missing_mask(self.values, codes)
        is_empty = np.asarray(missing.all(axis=0))  # such a column would make every row incomplete
        if options.drop_incomplete and not options.columns and is_empty.any() and not is_empty.all():
            empty = list(compress(self.data_names, is_empty))
            count = pluralize(len(empty), "column")
            warn(f"{self.source}: dropped {count} without any value: {listed(empty)}.")
            self.roles = replace(self.roles, data=list(compress(self.roles.data, ~is_empty)))
            self.values, missing = self.values[:, ~is_empty], missing[:, ~is_empty]

        def explain(i: int, k: int) -> ValueError:
            return error(i, self.roles.data[k])

        kept = complete_rows(
            self.source, self.row_numbers, missing, self.data_names, options, explain, faulty
        )
        if not kept.all():
            self.row_numbers = self.row_numbers[kept]
            self.values = self.values[kept]
            self.labels = self.labels[kept]

    def to_frame(self, columns: pd.Index, options: Options) -> pd.DataFrame:
        """The data, with labels and plain ids as the index. Raises if a column or a number is in doubt."""
        are_fields = len(self.roles.index) > 1
        levels = [make_level(self.labels[j], self.names[j], are_fields) for j in self.roles.index]
        saved = [self.labels.index] if is_saved_index(self.labels.index, options) else []
        index = combine_levels(saved + levels) if levels else self.labels.index
        frame = pd.DataFrame(self.values, index, columns, copy=False)
        names = self.data_names
        if not options.columns and options.index is not False:
            self._refuse_late_numbers(options)
            self._refuse_late_changes()
            doubtful = [k for k, j in enumerate(self.roles.data) if j in self.roles.doubtful]
            plain = ids.find_ids(self.source, self.values, names, self._groupings(index), doubtful, options)
            if plain:
                frame = frame.astype(dict.fromkeys(columns[plain], np.int64))
                frame = frame.set_index(list(columns[plain]), append=not isinstance(index, pd.RangeIndex))
                names = [name for k, name in enumerate(names) if k not in plain]
        refuse_codes(self.source, frame.to_numpy(), self.row_numbers, names, options)
        if left_out := [self.names[j] for j in self.roles.words if j not in self.roles.index]:
            advice = f"Pass columns=[{listed(names)}] to confirm it"
            warn(f"{self.source}: left out columns of text: {listed(left_out)}. {advice}.")
        return frame

    def _refuse_late_numbers(self, options: Options) -> None:
        """Raise if a column that began with words goes on with numbers, unless a few among many labels."""
        for j in self.roles.words:
            cells = self.labels[j]
            if not is_text(cells) or (j == 0 and (options.index or is_unnamed(str(self.names[0])))):
                continue
            is_number = cells.str.match("|".join(NUMBER_PATTERNS.values()), na=False).to_numpy(bool)
            if not is_number.any():
                continue
            words = cells[~is_number].dropna().unique()
            if is_number.sum() < len(words) > MAX_MARKERS:
                continue
            i = is_number.argmax()
            as_text = "index=True" if j in self.roles.index else f"columns=[{listed(self.data_names)}]"
            raise ValueError(
                f"{self.source}, row {self.row_numbers[i]}: column {self.names[j]!r} begins without numbers, "
                f"but has {cells.iloc[i]} here; if it is a variable, pass "
                f"missing=[{listed([*options.missing, *filter(is_word, words)])}] with drop_incomplete=True; "
                f"if not, {as_text}"
            )

    def _refuse_late_changes(self) -> None:
        """Raise if an unnamed constant that passed for the hour of a calendar changes below the sample."""
        if len(self.roles.index) > 3 and isinstance(name := self.names[self.roles.index[-1]], int):
            cells = self.labels[self.roles.index[-1]]
            if np.argmax(cells != cells.iloc[0]) >= SAMPLE_ROWS:
                raise ids.doubtful_columns_error(self.source, [name, *self.data_names], [name])

    def _groupings(self, index: pd.Index) -> Iterator[np.ndarray]:
        """Codes for the rows: by each column of words, and by their place among the rows of their date."""
        columns = [self.labels[j] for j in self.roles.words if j not in self.roles.index]
        for level in map(index.get_level_values, range(index.nlevels)):
            if isinstance(level[0], str) and is_word(level[0]):
                columns.append(level)
        for column in filter(is_text, columns):
            yield column.factorize(use_na_sentinel=False)[0]
        if isinstance(index, pd.DatetimeIndex):
            is_first = np.append(True, index[1:] != index[:-1])
            if not is_first.all():
                rows = np.arange(len(index))
                yield rows - np.maximum.accumulate(rows * is_first)


def is_saved_index(index: pd.Index, options: Options) -> bool:
    """Whether a file's own index labels the rows. An unnamed one does not if it is integers or index=True."""
    return index.names != [None] or (index.dtype.kind != "i" and not options.index)

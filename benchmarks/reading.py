"""Time and memory of reading files, beside pandas. `python -m benchmarks.reading FOLDER` writes the table."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

from benchmarks.record import write_table

CAPTION = (
    "Reading files. Each call runs once in a fresh process: seconds without the imports, and the peak memory "
    "of the whole process. The ratios are to `pandas.read_csv` with its defaults, "
    "and to `pandas.read_excel` with calamine."
)
ROWS, COLUMNS = 1_000_000, 50
DISTINCT_ROWS = 10_000  # written again and again, since printing 5e7 floats takes longer than reading them
SHEET_ROWS = 2000
NODES, DAYS = 1506, 365

MEASURE = """
import json, resource, sys, time
import charset_normalizer, pandas, pyarrow.compute, python_calamine
from chanceopt import read_scenarios
from chanceopt.applications import gas, gas_files
path = sys.argv[1]
network = gas.Network([("entry", f"node_{{j}}", 1) for j in range({nodes})], "entry")
began = time.perf_counter()
frame = {call}
seconds = time.perf_counter() - began
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([seconds, peak / 1e6, len(frame)]))
"""


def write_text(path: Path, rows: int) -> Path:
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(DISTINCT_ROWS, COLUMNS))).add_prefix("x")
    header, _, body = frame.to_csv(index=False).partition("\n")
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines([body] * (rows // DISTINCT_ROWS))
    return path


def write_sheet(path: Path) -> Path:
    """A short table, with an empty but formatted cell in the sheet's last column of each row."""
    book = openpyxl.Workbook()
    book.active.append(["demand"])
    for row, value in enumerate(np.random.default_rng(0).integers(100, size=SHEET_ROWS), start=2):
        book.active[f"A{row}"] = int(value)
        book.active[f"XFD{row}"].number_format = "0.0"
    book.save(path)
    return path


def write_demands(path: Path) -> Path:
    demands = np.random.default_rng(0).uniform(size=(DAYS, NODES))
    pd.DataFrame(demands).add_prefix("node_").to_csv(path, index=False)
    return path


def measure(call: str, path: Path) -> list[float]:
    """Seconds, peak megabytes and the number of rows read."""
    code = MEASURE.format(call=call, nodes=NODES)
    return json.loads(subprocess.check_output([sys.executable, "-c", code, path]))


def compare(case: str, path: Path, ours: str, theirs: str) -> dict[str, str | float]:
    seconds, peak, rows = measure(ours, path)
    pandas_seconds, pandas_peak, pandas_rows = measure(theirs, path)
    if rows != pandas_rows:
        raise RuntimeError(f"{case}: read {rows} rows, and pandas {pandas_rows}")
    return {
        "file": case,
        "size (MB)": round(path.stat().st_size / 1e6, 3),
        "seconds": round(seconds, 2),
        "peak (MB)": round(peak),
        "time / pandas": round(seconds / pandas_seconds, 2),
        "memory / pandas": round(peak / pandas_peak, 2),
    }


def table(rows: int = ROWS) -> pd.DataFrame:
    """A row for each of three files: a large one, a sparse sheet and a wide one."""
    ours = "read_scenarios(path)"
    csv = "pandas.read_csv(path)"
    excel = "pandas.read_excel(path, engine='calamine')"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cases = [
            (f"{rows:,} x {COLUMNS} at full precision", write_text(folder / "large.csv", rows), ours, csv),
            ("sheet with empty cells in its last column", write_sheet(folder / "sparse.xlsx"), ours, excel),
            (
                f"demands of {NODES:,} nodes",
                write_demands(folder / "wide.csv"),
                "gas_files.read_demands(path, network)",
                csv,
            ),
        ]
        return pd.DataFrame([compare(*case) for case in cases])


if __name__ == "__main__":
    cells = table()
    write_table(sys.argv[1], "reading", cells, CAPTION)
    print(cells.to_string(index=False))

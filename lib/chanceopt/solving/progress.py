"""The progress bar. It leaves no trace: neither in a saved notebook, nor in a redirected log."""

import io
import sys
from functools import partial

from tqdm import tqdm

NOTEBOOK_WIDTH = 100  # characters


class NotebookLine(io.TextIOBase):
    """One output of a notebook cell, which shows the last frame that was written.

    A widget would be saved as the text of its first frame. This is saved as its last, which is blank.
    """

    encoding = "utf-8"

    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        self.output = DisplayHandle()
        self.output.display({"text/plain": ""}, raw=True)

    def write(self, frame: str) -> int:
        self.output.update({"text/plain": frame.strip()}, raw=True)
        return len(frame)


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class ProgressBar:
    """Counts steps on the screen while it is open, if it is `shown` and there is a screen."""

    def __init__(self, title: str, shown: bool, unit: str = "updates", total: int | None = None) -> None:
        self.bar: tqdm | None = None
        bar = partial(tqdm, desc=title, unit=f" {unit}", total=total, leave=False)
        if shown and in_notebook():
            self.bar = bar(file=NotebookLine(), ncols=NOTEBOOK_WIDTH, position=0)
        elif shown and sys.stderr is not None and sys.stderr.isatty():
            self.bar = bar()

    def expect(self, total: int) -> None:
        if self.bar is not None:
            self.bar.reset(total=total)

    def advance(self, steps: int = 1, remark: str = "") -> None:
        if self.bar is not None:
            self.bar.set_postfix_str(remark, refresh=False)
            self.bar.update(steps)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()

"""Makes Jupyter's stop button show the work that was done, in place of a traceback."""

from typing import Any

from IPython import get_ipython
from IPython.display import display

from chanceopt import Result, Status
from support.shared.showing import show_note


class Interrupted(KeyboardInterrupt):
    """The reader is told the `remark`, sees `shown`, and finds `kept` in the variable `interrupted`."""

    def __init__(self, remark: str, shown: Any, kept: Any) -> None:
        super().__init__(remark, shown, kept)  # from which a worker's exception is unpickled
        self.remark = remark
        self.shown = shown
        self.kept = kept


def finished(result: Result) -> Result:
    """`solve` answers the stop button with a result. This stops the notebook too, and not that run alone."""
    if result.status == Status.INTERRUPTED:
        raise Interrupted("The result so far is kept in the variable interrupted.", result, result)
    return result


def stop_without_traceback() -> None:
    if shell := get_ipython():
        shell.set_custom_exc((KeyboardInterrupt,), show_stop)


def show_stop(shell: Any, kind: type, error: BaseException, traceback: Any, tb_offset: Any = None) -> None:
    """IPython calls this in place of printing the traceback. It still cancels the cells that wait."""
    text = "Interrupted: this cell did not finish. Running it again starts it afresh."
    if not isinstance(error, Interrupted):
        show_note(text, warning=True)
        return
    shell.user_ns["interrupted"] = error.kept
    show_note(f"{text} {error.remark}", warning=True)
    if error.shown is not None:
        display(error.shown)

"""The progress bar."""

from tqdm.auto import tqdm


class ProgressBar:
    """Counts steps on the screen while it is open, if it is `shown` at all."""

    def __init__(self, title: str, shown: bool, unit: str = "updates", total: int | None = None) -> None:
        self.bar = tqdm(desc=title, unit=f" {unit}", total=total, leave=False) if shown else None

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

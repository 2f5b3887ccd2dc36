"""The types and limits of the parameters of the benchmark notebook."""

from support.shared.parameters import BaseParameters, Count, Folder, Positive


class Parameters(BaseParameters, frozen=True):
    shrink: Count
    repeats: Count
    limit: Positive
    output: Folder

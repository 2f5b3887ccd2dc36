import ast
import re

import pytest

from chanceopt import read_scenarios


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as the content of a file."""

    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_scenarios(path, **options)

    return read


@pytest.fixture
def advice():
    """The options that a refusal names, in their order, as pairs of a name and a value."""

    def advice(read, *arguments, **options):
        with pytest.raises(ValueError, match="[Pp]ass ") as refusal:
            read(*arguments, **options)
        named = re.findall(r"(\w+)=(\[[^]]*\]|True|False|\d+)", str(refusal.value))
        return [(name, ast.literal_eval(value)) for name, value in named if value != "[...]"]

    return advice

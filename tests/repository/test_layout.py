"""Imports run down the list of layers only, and no module imports itself by way of others."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import chanceopt

PACKAGE = Path(chanceopt.__file__).parent
LAYERS = [
    {"applications"},
    {"__init__"},
    {"surrogate"},
    {"solve"},
    {"guarantees"},
    {"methods"},
    {"scaling"},
    {"solving"},
    {"explaining"},
    {"local"},
    {"problem"},
    {"evaluation"},
    {"results", "scenarios", "reading", "quantile", "autodiff"},
    {"layout"},
    {"arguments", "compiling", "optional"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def file_of(module):
    path = PACKAGE.joinpath(*module.split(".")[1:])
    return next((file for file in (path / "__init__.py", path.with_suffix(".py")) if file.exists()), None)


def imported_by(file):
    """Also from inside functions, and under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (file_of(alias.name) for alias in node.names if alias.name.startswith("chanceopt"))
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import"
            if node.module == "chanceopt":
                yield PACKAGE / "__init__.py"
            elif node.module.startswith("chanceopt"):
                yield from (file_of(f"{node.module}.{a.name}") or file_of(node.module) for a in node.names)


def layer(file):
    return file.relative_to(PACKAGE).parts[0].removesuffix(".py")


IMPORTS = {file: set(imported_by(file)) for file in PACKAGE.rglob("*.py")}
CROSSINGS = {(layer(file), layer(other)) for file in IMPORTS for other in IMPORTS[file]}


def test_imports_run_downwards():
    assert [(user, used) for user, used in CROSSINGS if user != used and DEPTH[user] >= DEPTH[used]] == []


def test_there_is_no_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(IMPORTS)


def test_the_applications_are_built_on_the_public_interface():
    used = {used for user, used in CROSSINGS if user == "applications"}
    assert used <= {"applications", "__init__", "arguments", "compiling", "optional", "reading"}


def test_the_papers_methods_and_the_sqp_can_be_read_without_auto():
    files = [file for folder in ("paper", "sqp") for file in (PACKAGE / "methods" / folder).glob("*.py")]
    assert files
    assert [other for file in files for other in IMPORTS[file] if "auto" in other.parts] == []


def test_the_benchmarks_import_neither_the_notebooks_nor_the_tests():
    """The benchmark notebook imports them, so this keeps the two folders from depending on each other."""
    root = Path(__file__).parents[2]
    above = {"notebooks", "pipeline", "tests"}
    above |= {path.stem for folder in above for path in (root / folder).iterdir()}
    imported = set()
    for file in (root / "benchmarks").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    assert "chanceopt" in imported
    assert imported & above == set()

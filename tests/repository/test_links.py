"""Every link in the docs and the notebooks leads somewhere inside the folder that `make lab` serves."""

import re
import shlex
import subprocess
from pathlib import Path

import nbformat
import pytest
from jupyterlab.labapp import LabApp

ROOT = Path(__file__).parents[2]
PAGES = [
    ROOT / "README.md",
    ROOT / "figures/README.md",
    *ROOT.glob("docs/*.md"),
    *ROOT.glob("notebooks/*.ipynb"),
]


@pytest.fixture(scope="module")
def lab():
    """The options of the command that `make lab` would run."""
    dry_run = ["make", "--dry-run", "--no-print-directory", "--old-file=.venv/installed", "lab"]
    command = subprocess.run(dry_run, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    words = shlex.split(command.replace("\\\n", " "))
    app = LabApp()
    app.parse_command_line([word for word in words[words.index("lab") + 1 :] if word != "--allow-root"])
    return app


def prose(page):
    if page.suffix == ".md":
        return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    return "\n".join(cell.source for cell in nbformat.read(page, 4).cells if cell.cell_type == "markdown")


def anchors(page):
    """Those that work both in JupyterLab, which keeps a heading's capitals, and on GitHub, which takes any.

    GitHub drops punctuation and JupyterLab keeps it, so a heading that has some cannot be linked to.
    """
    headings = re.findall(r"^#+ ([\w -]+)$", prose(page), re.M)
    return {heading.replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings_that_are_served(page, lab):
    served = ROOT.joinpath(*lab.extra_args).resolve()
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = (page.parent / path).resolve() if path else page
        found = target.exists() and target.is_relative_to(served)
        if not found or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == [], (
        "spell an anchor as its heading, with the capitals, and link to none with punctuation"
    )


def test_the_first_page_names_every_notebook(lab):
    page = ROOT / lab.default_url.removeprefix("/lab/tree/")
    others = [path.name for path in ROOT.glob("notebooks/*.ipynb") if path != page]
    assert [name for name in others if f"]({name})" not in prose(page)] == []

"""What of the manual can be checked without building it. `make docs` runs its examples."""

import json
import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs/tutorials").glob("*.ipynb"))


def links_of(page):
    found = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    return {(page.parent / link).resolve() for link in found}


def test_links_lead_somewhere_and_reach_every_page_from_the_readme():
    pages = {page.resolve(): links_of(page) for page in [*PAGES, *NOTEBOOKS]}
    assert [(page.name, x) for page, own in pages.items() for x in own if not x.exists()] == []
    reached = {PAGES[0].resolve()}
    while more := {x for page in reached for x in pages.get(page, ())} - reached:
        reached |= more
    assert set(pages) - reached == set()


def test_the_readmes_examples_print_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, scope = PAGES[0].read_text(encoding="utf-8"), {}
    examples = re.findall(r"```python\n(.*?)```\s*(?:```text\n(.*?)```)?", text, re.DOTALL)
    for code, shown in examples:
        exec(code, scope)
        assert not shown or capsys.readouterr().out.split() == shown.split()
    pyplot.close("all")
    assert examples


def test_the_tests_that_the_table_of_methods_names_exist():
    table = (ROOT / "docs/explanation/sources.md").read_text("utf-8")
    named = re.findall(r"`(test_\w+\.py)::(\w+)`", table)
    found = {
        (path.name, name)
        for path in (ROOT / "tests").rglob("test_*.py")
        for name in re.findall(r"def (test_\w+)", path.read_text(encoding="utf-8"))
    }
    assert named
    assert set(named) <= found


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda x: x.stem)
def test_a_notebook_is_stored_with_outputs_and_no_warnings(path):
    cells = [x for x in json.loads(path.read_bytes())["cells"] if x["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(x["output_type"] == "error" or x.get("name") == "stderr" for x in outputs)


def extension(name):
    return runpy.run_path(str(ROOT / "docs/_ext" / f"{name}.py"))


def test_a_figure_must_be_a_rounding_of_what_is_shown():
    unsupported, shown = extension("figures")["unsupported"], "wtp=30_000 0.6149 -27,990.2 1.26e7"
    assert not unsupported(
        "In 1999, 12 arms, 95%, 61%, 0.615, £28,000, 30,000, 12.6 million", shown
    )
    wrong = ["62%", "0.614", "27,000", "613", "13.6 million"]
    assert unsupported(" and ".join(wrong), shown) == wrong


def test_a_site_must_hold_all_that_it_loads_and_links_to(tmp_path):
    page = '<a id="a" href="#a"><a href="#b"><img src="x.png"><a href="https://example.org">'
    (tmp_path / "index.html").write_text(page + '<script src="https://example.org/x.js"></script>')
    found = [x.split()[1] for x in extension("links")["faults"](tmp_path)]
    assert found == ["#b", "x.png", "https://example.org/x.js"]

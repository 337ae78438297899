import inspect
import json
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import jaxcost as jc

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    pyplot.close("all")
    links = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")


def test_the_tests_that_the_table_of_methods_names_exist():
    named = re.findall(r"`(test_\w+\.py)::(\w+)`", (ROOT / "docs/methods.md").read_text("utf-8"))
    found = {
        (path.name, name)
        for path in (ROOT / "tests").rglob("test_*.py")
        for name in re.findall(r"def (test_\w+)", path.read_text(encoding="utf-8"))
    }
    assert named
    assert set(named) <= found


def test_every_public_name_has_an_example():
    modules = (jc, jc.datasets, jc.inference, jc.kernels, jc.simulate)
    public = {name: getattr(module, name) for module in modules for name in module.__all__}
    assert [
        name for name, x in public.items() if callable(x) and ">>>" not in inspect.getdoc(x)
    ] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda x: x.stem)
def test_a_notebook_is_stored_with_outputs_and_no_warnings(path):
    cells = [x for x in json.loads(path.read_bytes())["cells"] if x["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(x["output_type"] == "error" or x.get("name") == "stderr" for x in outputs)

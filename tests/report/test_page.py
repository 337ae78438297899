import html
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from playwright.sync_api import sync_playwright

import jaxcost as jc
from jaxcost.cli import main
from tests.estimators import ESTIMATORS, draw
from tests.samples import complete_arms, cost_data, tied_table

HOSTILE = '<script>document.title="run"</script>$x^$'


def words(path):
    body = path.read_text(encoding="utf-8").split("<main>")[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


@pytest.fixture(scope="module")
def result():
    table = tied_table(arms=2).replace({"arm": {0: "usual", 1: HOSTILE}})
    with pytest.warns(jc.DataWarning):
        data = cost_data(table.assign(stop=table["stop"] + (table.index == 0) * 20), group="arm")
    return jc.cost_effectiveness(data, 8, comparator="usual", discount=0.035, wtp=500).bootstrap(
        400, 7
    )


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    return result.report(tmp_path_factory.mktemp("report") / "trial.html", currency="CHF")


def test_the_page_says_what_was_found_and_how(result, page, tmp_path):
    text, cost = words(page), result.tidy()["estimate"][4]
    assert f"difference in cost is {'−' * int(cost < 0)}CHF {abs(cost):,.0f}" in text
    for part in (
        result.warnings[0],
        "Zhao-Tian estimator",
        "discounted costs at 3.5% a year",
        "400 bootstrap samples of patients within arms (seed 7)",
        f"jaxcost {jc.__version__}, Python",
        "seed=7",
        "median follow-up",
    ):
        assert part in text
    assert result.report(tmp_path / "again.html", currency="CHF").read_bytes() == page.read_bytes()
    with pytest.raises(jc.DataError, match=r"must end in \.html"):
        result.report(tmp_path / "trial.csv")


@pytest.mark.skipif(shutil.which("chromium") is None, reason="chromium is not on the path")
def test_in_a_browser_wide_and_narrow(page):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        for width, abreast in ((1200, 2), (360, 1)):
            tab, asked = browser.new_page(viewport={"width": width, "height": 800}), []
            tab.on("request", lambda request, asked=asked: asked.append(request.url))
            tab.goto(page.as_uri())
            assert [url for url in asked if not url.startswith("data:")] == [page.as_uri()]
            assert tab.title() == "Cost-effectiveness"
            assert HOSTILE in tab.inner_text("main")
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            images = tab.evaluate("[...document.images].map(x => [x.naturalWidth, x.width, x.x])")
            assert len(images) == 4
            assert all(loaded > 0 and shown > 300 for loaded, shown, _ in images)
            assert len({left for *_, left in images}) == abreast
        browser.close()


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
@pytest.mark.parametrize(
    "name", ["bt", "censoring model", "compliers", "Cox", "gap costs", "occupancy", "present value"]
)
def test_every_kind_of_result_has_a_report(name, tmp_path):
    path = ESTIMATORS[name][0](draw(1)).report(tmp_path / "r.html", currency="£")
    assert "<img" in path.read_text(encoding="utf-8")
    for part in ("estimate", "Findings", "Who was analysed", "We used jaxcost", "28. Conflicts"):
        assert part in words(path)


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
def test_equal_effects_are_reported_without_a_price(tmp_path):
    data = complete_arms(a=([1, 2, 3], [3, 3, 3]), b=([11, 12, 14], [3, 3, 3]))
    text = words(jc.cost_effectiveness(data, 3, comparator="a").report(tmp_path / "r.html"))
    assert "effects are equal" in text
    assert "That is" not in text


def test_money_has_its_currency_on_the_axes(result):
    for kind in ("plane", "net_benefit", "acceptability", "frontier", "evpi"):
        ax = result.plot(kind=kind, currency="€")
        assert "(€)" in ax.get_xlabel() + ax.get_ylabel()
    pyplot.close("all")


def test_the_readmes_way_from_a_spreadsheet_to_a_report(tmp_path, monkeypatch):
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    command = shlex.split(re.search(r"jaxcost (cea (?:.*\\\n)*.*)", readme)[1].replace("\\\n", ""))
    table = jc.simulate.trial_table(0, 100).rename(
        columns={"id": "patient", "time": "days", "stop": "day"}
    )
    table = table.assign(
        arm=np.where(table["arm"] == "new", "new", "usual"),
        died=table["dead"].map({0: "no", 1: "yes"}),
    )
    monkeypatch.chdir(tmp_path)
    table.to_excel("trial.xlsx", index=False)
    first = CliRunner().invoke(main, command)
    assert first.exit_code == 0
    # The page's own command gives the same analysis.
    again = re.search("Command: jaxcost (.*?) Findings", words(tmp_path / "trial.html"))[1]
    assert CliRunner().invoke(main, [*shlex.split(again)[:-4]]).stdout == first.stdout


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
def test_the_findings_name_a_dominated_arm_doubt_and_a_biased_method(tmp_path):
    lives = {"a": [1, 2, 3], "b": [1, 2.5, 3], "c": [3, 3, 3]}
    data = complete_arms(
        a=([1, 2, 3], lives["a"]), b=([8, 9, 9], lives["b"]), c=([5, 5, 6], lives["c"])
    )
    result = jc.cost_effectiveness(data, 3, comparator="a", method="available")
    text = words(result.report(tmp_path / "r.html"))
    for part in (
        "“b” is never the best choice: “c” would do",
        "“c” cost more than “a” and gave a longer life.",
        "Caution: the method, available-sample mean (biased)",
        "We did not discount costs or effects",
    ):
        assert part in text

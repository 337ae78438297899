"""What holds of every figure, and the acceptability frontier."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import font_manager, pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxcost as jc
from jaxcost.analyses.decisions.effectiveness import PLOTS
from jaxcost.report.lettering import in_reading_order, left_to_right
from tests.report.reading import SIZE, Page, compared, totals
from tests.samples import cost_data, tied_table

CHINESE, ARABIC = "标准治疗", "دواء جديد"
LONG = "cognitive behavioural therapy in groups, with medication as needed"
MEANS = [(1000, 0.5), (1800, 0.6), (3000, 0.61)]


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("own_axes", [False, True])
@pytest.mark.parametrize("kind", [x for x in PLOTS if x != "evpi"])
def test_the_key_is_clear_of_the_axes_and_their_label_and_inside_the_figure(kind, own_axes):
    result = compared(totals(dict(zip(["a", "b", LONG], MEANS, strict=True))), "a", wtp=[2e4, 3e4])
    ax = result.plot(Figure().subplots() if own_axes else None, kind=kind)
    ax.figure.draw_without_rendering()
    key, whole = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert key.y1 <= ax.xaxis.label.get_window_extent().y0 < ax.get_window_extent().y0
    assert whole.contains(key.x0, key.y0)
    assert whole.contains(key.x1, key.y1)


def test_an_arm_has_one_colour_in_every_figure():
    data = cost_data(tied_table(arms=3).replace({"arm": dict(enumerate("abc"))}), group="arm")
    result = jc.cost_effectiveness(data, 8, comparator="b", wtp=500)
    curve = jc.cost_effectiveness_curve(data, [8], comparator="b", wtp=[100, 500])
    drawn = [result.plot(kind=x) for x in PLOTS if x not in ("evpi", "frontier")]
    drawn += [curve.plot(kind=x) for x in ("cost", "net_benefit")]
    found = {arm: [] for arm in "abc"}
    for line in (line for ax in drawn for line in ax.lines):
        if re.match(r"[abc]\b", line.get_label()):
            found[line.get_label()[0]].append(to_hex(line.get_color()))
    dots = result.plot(kind="frontier").collections
    for arm, dot in zip(result.frontier()["group"], dots, strict=True):
        found[arm].append(to_hex(dot.get_facecolor()[0]))
    for arm, own in zip(
        "abc", jc.mean_cost(data, 8).plot().collections[0].get_color(), strict=True
    ):
        found[arm].append(to_hex(own))
    assert [len(x) for x in found.values()] == [9, 5, 9]
    assert [len(set(x)) for x in found.values()] == [1, 1, 1]
    assert len({x[0] for x in found.values()}) == 3


def test_a_reports_figures_keep_any_script_as_text_with_no_warning(tmp_path):
    unknown = "\U00013000"  # A hieroglyph, which few machines have a font for.
    names = [CHINESE, ARABIC, unknown]
    page = Page(compared(totals(dict(zip(names, MEANS, strict=True))), CHINESE), tmp_path)
    assert len(page.drawings) == 3
    for drawing in page.drawings:
        texts = [x.text or "" for x in ElementTree.fromstring(drawing).findall(".//{*}text")]
        assert all(any(name in text for text in texts) for name in names)


def test_a_plot_finds_an_installed_font_for_chinese(tmp_path):
    fonts = (x for x in font_manager.fontManager.ttflist if "Last Resort" not in x.name)
    if not any(font_manager.get_font(x.fname).get_char_index(ord(CHINESE[0])) for x in fonts):
        pytest.skip("no installed font has Chinese")
    result = compared(totals(dict(zip([CHINESE, ARABIC, "c"], MEANS, strict=True))), "c")
    for kind in ("plane", "frontier"):
        ax = result.plot(kind=kind)
        ax.figure.savefig(tmp_path / "plot.png")  # A missing glyph would warn, and so fail.
    assert [len(x.get_fontfamily()) for x in ax.texts if x.get_text() == CHINESE] == [2]


def test_what_follows_an_arabic_name_stays_after_it():
    assert in_reading_order(f"“{ARABIC}”, 150 in") == f"“{ARABIC}”, \u200e150 in"
    marked = left_to_right(f"{ARABIC} vs b")
    assert marked == f"\u200e{ARABIC} vs b"
    assert [left_to_right(x) for x in (ARABIC, "a, 1")] == [ARABIC, "a, 1"]
    once = in_reading_order(f"{ARABIC}, 95%")
    assert in_reading_order(once) == once


def test_the_acceptability_frontier_follows_the_best_arm_and_not_the_likeliest(tmp_path):
    """Two uncertain arms each win more often than a sure one that is better on average."""
    arms = {"sure": (1000, 0.5), "x": (1010, 0.5001), "y": (1020, 0.5002)}
    spread = {"sure": (10, 1e-5), "x": (900, 1e-5), "y": (900, 1e-5)}
    result = compared(totals(arms, spread), "sure", wtp=0)
    sure, *others = (stats.norm(arms[x][0], spread[x][0] / np.sqrt(SIZE)) for x in arms)
    exact = integrate.quad(lambda c: sure.pdf(c) * others[0].sf(c) * others[1].sf(c), 980, 1020)[0]
    (row,) = result.acceptability_frontier().itertuples()
    assert (row.wtp, row.per, row.group, row.most_likely) == (0, "QALY", "sure", "x")
    assert_allclose(row.probability, exact, atol=1e-3)
    page = Page(result, tmp_path)
    assert "“x” is more likely to be the best, but gives less on average" in page["Findings"]
    assert page.rows("Acceptability frontier")[0] == ["0", "sure", f"{exact:.0%}", "x"]


def test_the_acceptability_frontier_changes_arm_at_the_frontiers_ratios(tmp_path):
    result = compared(totals(dict(zip("abc", MEANS, strict=True))), "a")
    table = result.acceptability_frontier([7999, 8001, 119_999, 120_001])
    assert table["group"].tolist() == list("abbc")
    thick = [x for x in result.plot(kind="acceptability_frontier").lines if x.get_linewidth() > 3]
    spans = [x.get_xdata()[np.isfinite(x.get_ydata())][[0, -1]] for x in thick]
    assert_allclose(np.ravel(spans)[:-1], [0, 8000, 8000, 120_000, 120_000], rtol=1e-5)
    page = Page(result, tmp_path)
    assert {row[1] for row in page.rows("Acceptability frontier")} == set("abc")
    assert "from “b” to “c” at 120,000 per QALY" in page["Acceptability frontier"]

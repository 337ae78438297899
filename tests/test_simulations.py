import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcost as jc
from simulations import cells, harness, stanford
from simulations.__main__ import main
from simulations.studies import icer_curves, qal

TABLES = harness.tables()
SMALL = {
    "yee-2.1": {"subjects": [200], "dependence": [10]},
    "yee-3.1": {},
    "yee-4.1": {"subjects": [500]},
    "pradhan-3.2": {},
    "pradhan-4.4": {"subjects": [50]},
    "pradhan-4.13": {"subjects": [30]},
}


def test_the_tables_are_listed(capsys):
    main(["--list"])
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(TABLES)
    assert len(TABLES) == 15


@pytest.mark.parametrize("name", SMALL)
def test_a_short_run_of_each_table_is_written_and_mostly_agrees(tmp_path, monkeypatch, name):
    table = TABLES[name] | {"design": TABLES[name]["design"] | SMALL[name]}
    wanted = {"yee-2.1": "c=10, n=200", "yee-4.1": "n=500"}.get(name, "")
    wanted = {"pradhan-4.4": "n=50", "pradhan-4.13": "n=30"}.get(name, wanted)
    table["printed"] = {row: line for row, line in table["printed"].items() if wanted in row}
    monkeypatch.setattr(harness, "tables", lambda: {name: table})
    main([name, "--out", str(tmp_path), "--replicates", "100"])
    rows = pd.read_csv(tmp_path / f"{name}.csv")
    assert " ".join(rows.columns) == "cell printed ours mc_se agrees note informative"
    rows = rows[rows["informative"]]
    assert rows["agrees"].mean() >= 0.9
    assert rows.loc[~rows["agrees"], "note"].notna().all()
    assert (
        f"{rows['agrees'].sum()} of {len(rows)} informative cells agree"
        in (tmp_path / f"{name}.md").read_text()
    )


def test_a_cell_agrees_within_three_combined_errors_plus_rounding():
    table = {
        "replicates": 100,
        "columns": ["a", "b", "c"],
        "printed": {"r": "1.0 1.0 1.0"},
        "notes": {"r: b": "Why."},
    }
    room = 3 * np.hypot(0.1, 0.05) + 0.05
    found = {
        ("r", column): cells.Cell(1 + room + by, lambda n: n**-0.5)
        for column, by in zip("abc", (-1e-6, 1e-6, 1), strict=True)
    }
    rows = harness.judge(table, found, 400)
    assert [(row["agrees"], row["note"]) for row in rows] == [
        (True, ""),
        (False, "Why."),
        (False, harness.UNEXPLAINED),
    ]


def test_cells_that_cannot_fail_are_counted_apart(tmp_path):
    noise = np.tile([-0.05, 0.05], 500)
    printed_and_ours = {
        "wide": ("2.0", cells.Cell(2.5, lambda n: 0.5)),
        "narrow": ("2.0", cells.Cell(2.5, lambda n: 0.45)),
        "wide, and wrong": ("2.0", cells.Cell(9.0, lambda n: 0.5)),
        "algebra": ("1.03", cells.identity(1.0)._replace(truth=1.0)),
        "no bias": ("0.000", cells.mean(noise)),
        "no exact bias": ("0.000", cells.exact(1e-4)),
        "bias in per cent": ("0.5", cells.Cell(1.01, lambda n: 0.01).times(100, plus=-100)),
        "wild bias": ("0.5", cells.Cell(9e3, lambda n: 9e3).times(100, plus=-100)),
    }
    table = {"title": "", "about": "", "replicates": 1000, "columns": ["x"]}
    table["printed"] = {row: text for row, (text, _) in printed_and_ours.items()}
    found = {(row, "x"): cell for row, (_, cell) in printed_and_ours.items()}
    rows = harness.judge(table, found, 1000)
    idle = [row["cell"] for row in rows if not row["informative"]]
    assert idle == ["wide: x", "algebra: x", "wild bias: x"]
    harness.write(tmp_path, "t", table, rows, 1000, 0)
    page = (tmp_path / "t.md").read_text()
    assert "4 of 5 informative cells agree; 3 more cannot fail." in page
    assert "| wide | (2.0 / 2.50) |" in page


@pytest.mark.parametrize("denominator", [30, 2.5])
def test_the_error_of_a_ratios_mean_holds_with_light_and_heavy_tails(denominator):
    parts = np.random.default_rng(0).normal([10, denominator], 1, (2000, 500, 2))
    means = (parts[..., 0] / parts[..., 1]).mean(axis=1)
    error = cells.ratio_statistics(parts[0], np.ones(500))[0].error(500)
    assert 0.985 < np.mean(np.abs(means - np.median(means)) <= 3 * error) < 1


def test_the_exact_icers_of_table_3_1_with_the_final_cost_at_death():
    design = TABLES["yee-3.1"]["design"]
    arms = [
        arm._replace(terminal_lead=0)
        for arm in icer_curves.arm_designs(design, design["scenarios"][0])
    ]
    truth = icer_curves.true_differences(arms, design["times"])
    assert_allclose(truth[:, 0] / truth[:, 1] / 1000, [177.8, 53.3, 29.0, 20.0, 15.7], atol=0.05)


def test_the_yearly_generator_has_its_exact_mean(x64):
    design = jc.simulate.YearlyDesign(shape=1.4, terminal_lead=1, longest_follow_up=1e12)
    cost = jc.simulate.yearly_arm(jax.random.key(0), design, 100_000).cost
    totals = np.bincount(cost.subject, cost.amount * (cost.stop <= 3.5))
    assert (
        abs(totals.mean() - jc.simulate.yearly_truth(design, [3.5])["cost"][0])
        < 4 * totals.std() / 100_000**0.5
    )


@pytest.mark.parametrize("name", [x for x in TABLES if TABLES[x]["study"] == "qal"])
def test_the_true_columns_of_the_qal_tables(name):
    design = TABLES[name]["design"]
    truth = [
        qal.state_model(panel["laws"])
        .qal_survival(panel["q"], panel["utilities"])
        .tidy()["estimate"]
        for panel in (design | own for own in design.get("panels", [{}]))
    ]
    printed = [
        text
        for (_, column), text in harness.printed_values(TABLES[name]).items()
        if column == "true"
    ]
    mended = [0.583 if text == "0.592" else float(text) for text in printed]
    assert_allclose(np.concatenate(truth), mended, atol=0.001)


def test_the_stanford_analyses_are_near_print(tmp_path):
    stanford.main(["--out", str(tmp_path)])
    found = pd.read_csv(tmp_path / "stanford.csv", dtype={"table": str})
    gap = (found["ours"] - found["printed"]).abs()
    survival = found["table"].isin(["4.8", "5.3", "5.6", "6.4"]) & (found["column"] != "unobserved")
    assert gap[survival].max() < 0.02
    parameters = found["table"].isin(["4.2.4", "4.7", "6.1", "6.3"])
    assert (gap < found["printed_se"] / 2)[parameters].all()

import io
import json
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.cli import main
from tests import article
from tests.article import assert_prints_as
from tests.samples import cost_data, tied_table

STATA = "id cost --start start --stop stop --time surv --failure delta"
COLUMNS = "--id id --time time --event dead --cost cost --start start --stop stop"


def run(command, file=None, flags="", status=0):
    words = [command, *([str(file)] if file else []), *shlex.split(flags)]
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture
def file(tmp_path):
    tied_table(arms=2).to_csv(tmp_path / "trial.csv", index=False)
    return tmp_path / "trial.csv"


@pytest.mark.parametrize("name", ["hcost.csv", "hcost.dta"])
@pytest.mark.parametrize("case", article.TABLES)
def test_hcost_prints_the_articles_tables(reference, name, case):
    grouped, method, rate = case
    flags = f"{STATA} --l 1461 --method {int(method == 'zt')} --drsurv {rate} --drcost {rate}"
    text = run("hcost", reference / name, flags + " --group trt" * grouped).stdout
    rows = [line.split("|")[1].split() for line in text.splitlines() if line.count("|") == 1]
    assert rows == [line.split() for pair in article.TABLES[case].values() for line in pair]
    assert "9882 observations, 2988 failures, 10270570 total" in text
    assert "t = 2082" in text


@pytest.mark.parametrize("name", ["hcost.csv", "hcost.dta"])
def test_hcost_gives_the_articles_icer_stored_results_and_refusal(reference, name):
    flags = f"{STATA} --l 1461 --group trt --drsurv 0.03 --drcost 0.03 --icer 1"
    assert "(95% CI): 93.067 (38.133, 189.761)" in run("hcost", reference / name, flags).stdout
    stored = json.loads(run("hcost", reference / name, f"{flags} --format json").stdout)["e"]
    scalars = [stored[f"{key}{arm}"] for arm in (1, 2) for key in ("n", "nobs", "pcensor")]
    assert scalars == [80, 4869, 0.49, 80, 5013, 0.75]
    assert_prints_as(stored["b1"], article.STORED_B1)
    assert_prints_as(np.ravel(stored["V1"]), article.STORED_V1)
    assert "last observation time" in run("hcost", reference / name, f"{STATA} --l 3000", 1).stderr


def test_hcost_reads_stset_columns_and_filters_rows(reference, tmp_path):
    table = pd.read_csv(reference / "hcost.csv").rename(columns={"surv": "_t", "delta": "_d"})
    table.to_stata(tmp_path / "set.dta", write_index=False)
    flags = "id cost --start start --stop stop --l 1461 --drsurv .03 --drcost .03 --if trt==0"
    stored = json.loads(run("hcost", tmp_path / "set.dta", f"{flags} --format json").stdout)["e"]
    assert stored["n"] == 80
    assert_prints_as(stored["b"], article.STORED_B1)
    csv = run("hcost", tmp_path / "set.dta", f"{flags} --level 90 --format csv").stdout
    cost = pd.read_csv(io.StringIO(csv)).iloc[0]
    assert_allclose(cost["upper"] - cost["estimate"], 1.6448536 * cost["se"])


@pytest.mark.parametrize(("column", "message"), [("_st", "_st is 0"), ("_t0", "from time zero")])
def test_hcost_refuses_exclusions_and_delayed_entry_from_stset(tmp_path, column, message):
    table = tied_table().rename(columns={"time": "_t", "dead": "_d"})
    table.assign(**{column: table["id"] % 2}).to_csv(tmp_path / "t.csv", index=False)
    assert message in run("hcost", tmp_path / "t.csv", "id cost --l 10 --method 0", 1).stderr


def test_cea_gives_the_librarys_answer_in_every_format(file):
    flags = (
        f"{COLUMNS} --group arm --comparator 1 --horizon 8 --qaly qaly --effect qaly --time-unit "
        "years --discount 0.03 --effect-discount 0 --wtp 0 --wtp 900 --bootstrap 200 --seed 5"
    )
    data = cost_data(pd.read_csv(file), group="arm")
    options = {"effect": "qaly", "discount": 0.03, "effect_discount": 0, "wtp": [0, 900]}
    result = jc.cost_effectiveness(data, 8, comparator=1, **options).bootstrap(200, 5)
    expected, numbers = result.tidy(), ["estimate", "se", "lower", "upper"]
    assert run("cea", file, flags).stdout == f"{result}\n"
    csv = pd.read_csv(io.StringIO(run("cea", file, f"{flags} --format csv").stdout))
    assert_allclose(csv[numbers], pd.concat([expected, result.net_benefit()])[numbers])
    document = json.loads(
        run("cea", file, f"{flags} --format json").stdout, parse_constant=pytest.fail
    )
    assert_allclose(pd.DataFrame(document["estimates"])[numbers].astype(float), expected[numbers])
    assert document["settings"]["seed"] == 5


def test_warnings_reach_the_user_without_spoiling_the_output(file):
    flags = "--id id --time time --event dead --cost cost --horizon 8 --format json"
    result = run("cea", file, flags)
    assert "--totals prorate" in result.stderr
    assert "prorated" in json.loads(result.stdout)["warnings"][0]


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("cea", f"{COLUMNS} --horizon 80", "largest usable horizon is 10"),
        ("cea", f"{COLUMNS} --horizon 8 --group arm", "Name the --comparator"),
        ("cea", f"{COLUMNS} --horizon 8 --group arm --comparator x", "'x' is not in column"),
        ("cea", f"{COLUMNS} --horizon 8 --discount 0.03", "--time-unit"),
        ("cea", f"{COLUMNS} --horizon 8 --seed 1", "add --bootstrap"),
        ("cea", f"{COLUMNS} --horizon 8 --cost Costs", "Did you mean 'cost'"),
        ("hcost", "id cost --l 8", "--start and --stop"),
        ("hcost", "id cost --l 8 --method 0", "--time and --failure"),
        ("hcost", "id cost --l 8 --method 0 --time time --failure dead --icer", "two groups"),
    ],
)
def test_bad_input_gives_one_message(file, command, flags, message):
    result = run(command, file, flags, status=1)
    assert result.stdout == ""
    assert result.stderr.count("\n") == 1
    assert message in result.stderr


def test_the_demo_states_its_truth_and_its_estimate():
    text = run("demo").stdout
    assert "simulated" in text
    assert "true ICER is 29,481 per life-year" in text
    icer = json.loads(run("demo", flags="--format json").stdout)["icers"][0]
    assert f"{icer['icer']:,.0f} per life-year" in text


@pytest.mark.parametrize("command", [[], ["demo"], ["cea"], ["hcost"]])
def test_help_imports_nothing_slow(command):
    words = [sys.executable, "-X", "importtime", "-m", "jaxcost", *command, "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "Usage: jaxcost" in done.stdout
    assert "click" in imported
    assert not imported & {"jax", "numpy", "pandas"}

"""Pradhan's analyses of the Stanford heart transplants, beside print.

`python -m simulations.stanford --out DIR` writes stanford.csv and stanford.md.
"""

import argparse
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcost as jc

PRINTED = tomllib.loads((Path(__file__).parent / "stanford.toml").read_text(encoding="utf-8"))
UTILITIES = {"waiting": 0.3, "transplanted": 0.8}
AFTER = ("transplanted", "dead")


def paths(model, hidden=(), scored=False):
    """Model 1 takes a death before transplant as censoring. `hidden` ids lose their waiting time.

    With `scored`, the four transplanted patients with no mismatch score are censored at transplant.
    """
    rows = jc.datasets.stanford_paths().rows()
    rows = rows.merge(jc.datasets.stanford_heart()[["id", "age", "surgery", "mismatch"]])
    waiting, unseen = rows["state"] == "waiting", rows["id"].isin(hidden)
    if model == 1:
        rows["to"] = rows["to"].mask(waiting & (rows["to"] == "dead"))
    if scored:
        unseen &= rows["mismatch"].notna()
    rows["stop"] = rows["stop"].mask(unseen & (rows["to"] == "transplanted"))
    rows["start"] = rows["start"].mask(unseen & ~waiting)
    rows = rows[waiting | rows["mismatch"].notna()] if scored else rows
    roles = {name: name for name in ("id", "start", "stop", "state", "to")}
    return jc.StateData(rows, **roles, absorbing="dead")


def _curve(fit, q, **options):
    return fit.qal_survival(q, UTILITIES, **options).tidy()


def _weighted(model, q, method="zt"):
    variance = "formula" if method == "zt" else "influence"
    return jc.weighted_qal_survival(
        paths(model), q, UTILITIES, method=method, variance=variance
    ).tidy()


def analyses():
    """Each table's name, its column, and our tidy rows in the printed order."""
    heart = jc.datasets.stanford_heart()
    rows = {name: table["rows"] for name, table in PRINTED.items()}
    for model in (1, 2):
        for case, hidden in (("observed", ()), ("unobserved", heart["id"])):
            fit, column = (
                jc.multistate(paths(model, hidden), hazards="weibull"),
                f"model {model}, {case}",
            )
            order = [1, 0, 3, 2] if model == 1 else [1, 0, 5, 4, 3, 2]
            yield "4.7", column, fit.tidy().iloc[order]
            yield "4.8", column, _curve(fit, rows["4.8"])
        yield "4.8", f"model {model}, ZT", _weighted(model, rows["4.8"])
    dependent = jc.multistate(paths(2), hazards="weibull", dependence=True)
    yield "4.2.4", "dependence", dependent.tidy().query("term == 'previous_sojourn'")

    q = rows["5.3"]
    plain = _curve(jc.multistate(paths(1)), q)
    some = np.random.default_rng(0).choice(
        heart["id"][heart["transplanted"] == 1], 7, replace=False
    )
    yield "5.3", "NP", plain
    yield "5.3", "ZT", _weighted(1, q)
    yield "5.3", "unobserved", _curve(jc.multistate(paths(1, some)), q)
    yield "5.6", "NP", _curve(jc.multistate(paths(2)), rows["5.6"])
    yield "5.6", "ZT", _weighted(2, rows["5.6"])
    yield "5.7", "SD", _curve(jc.multistate(paths(1), dependence=True, ties="breslow"), q)
    yield "5.7", "MD", _curve(jc.multistate(paths(1), clock="forward"), q)
    yield "5.7", "LSY", _weighted(1, q, "lsy")
    yield "5.7", "WW", _weighted(1, q, "ww")
    yield "5.7", "NP", plain
    yield "5.7", "ZT", _weighted(1, q)

    for case, hidden in (("observed", ()), ("unobserved", heart["id"])):
        fit = jc.multistate(paths(2, hidden, True), {AFTER: "mismatch"}, hazards="weibull")
        terms = fit.tidy().iloc[[5, 6, 4]]
        curve = _curve(fit, 40, profile={"mismatch": 0.46})
        yield "6.3", case, pd.concat([curve, terms])
    formulas = dict.fromkeys(paths(2).transitions, "surgery + age") | {
        AFTER: "surgery + age + mismatch"
    }
    fit = jc.multistate(paths(2, scored=True), formulas)
    yield "6.1", "Cox", fit.tidy()
    yield "6.4", "Cox", _curve(fit, 10, profile={"surgery": 0, "age": 45, "mismatch": 1.5})


def compare():
    """One row per printed estimate, with ours."""
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", jc.DataWarning
        )  # The thesis goes beyond what is identified.
        for name, column, ours in analyses():
            table = PRINTED[name]
            cells = zip(
                table["rows"], table["printed"][column].split(), ours.itertuples(), strict=False
            )
            for row, text, own in cells:
                estimate, _, se = text.rstrip(")").partition("(")
                printed = float(estimate), float(se or "nan")
                found.append((name, column, row, *printed, own.estimate, own.se))
    names = ["table", "column", "row", "printed", "printed_se", "ours", "our_se"]
    return pd.DataFrame(found, columns=names).sort_values("table", kind="stable")


def main(words=None):
    parser = argparse.ArgumentParser(prog="python -m simulations.stanford", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"), metavar="DIR")
    folder = parser.parse_args(words).out
    folder.mkdir(parents=True, exist_ok=True)
    found, lines = compare(), ["# Pradhan (2009): the Stanford heart transplants"]
    for name, rows in found.groupby("table"):
        table = PRINTED[name]
        lines += ["", f"## {table['title']}", "", table.get("note", ""), ""]
        lines += ["| Column | Row | Printed | Ours |", "|---|---|---|---|"]
        for x in rows.itertuples():
            printed = f"{x.printed:g}" + f" ({x.printed_se:g})" * (not np.isnan(x.printed_se))
            lines.append(f"| {x.column} | {x.row} | {printed} | {x.ours:.4f} ({x.our_se:.4f}) |")
    found.to_csv(folder / "stanford.csv", index=False)
    (folder / "stanford.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    gaps = (found["ours"] - found["printed"]).abs().groupby([found["table"], found["column"]]).max()
    print(f"The largest difference from print:\n{gaps.round(3).to_string()}")


if __name__ == "__main__":
    main()

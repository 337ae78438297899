"""What the coverage studies share: repeating a trial, and summarising its intervals."""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from tqdm.auto import tqdm

import jaxcost as jc


def outcome(row, truth, **keys):
    """One trial's estimate and interval, from a row of `tidy()`."""
    covered = row["lower"] <= truth <= row["upper"]
    found = {"estimate": row["estimate"], "se": row["se"], "covered": covered}
    return keys | {"truth": truth} | found


def study(trial, replicates):
    """Run `trial(seed)`, which yields outcomes, and summarise each combination of their keys.

    A trial that the library refuses is counted in `refused`.
    """
    rows, refused = [], 0
    with warnings.catch_warnings():
        # An analyst would see these for the odd thin trial, and every such trial still counts.
        warnings.simplefilter("ignore", jc.DataWarning)
        for seed in tqdm(range(replicates), delay=2, mininterval=5):
            try:
                rows += list(trial(seed))
            except (jc.DataError, jc.ConvergenceError):
                refused += 1
    table = pd.DataFrame(rows)
    keys = list(table.columns[:-4])
    summaries = [
        jc.monte_carlo_summary(
            part["estimate"], part["truth"].iloc[0], se=part["se"], covered=part["covered"]
        ).assign(**dict(zip(keys, cell, strict=True)), refused=refused)
        for cell, part in table.groupby(keys, sort=False)
    ]
    return pd.concat(summaries).drop(columns="term").set_index(keys).reset_index()


def main(studies, replicates, once=None):
    """The command line of a module with named studies, and with tables that are
    made just `once`.
    """
    once = once or {}
    studies = once | studies
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(studies)}")
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--out", type=Path, default=Path("out"))
    options = parser.parse_args()
    if unknown := set(options.names) - set(studies):
        parser.error(f"no such study: {', '.join(sorted(unknown))}")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.names or studies:
        table = once[name]() if name in once else study(studies[name], options.replicates)
        table.to_csv(options.out / f"{name}.csv", index=False)
        print(f"{name}\n{table.to_string(index=False, float_format='{:.4g}'.format)}\n", flush=True)

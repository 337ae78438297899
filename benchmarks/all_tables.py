"""The seconds that `python -m simulations` takes in a new process, in this checkout and others.

`python -m benchmarks.all_tables [FOLDER…]` also runs it in each folder, such as the last release,
and checks that every cell comes out the same. Each run begins with an empty cache.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd


def run(checkout, words):
    """The seconds that the command takes in a checkout, and the value of every cell."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        settings = {"PYTHONPATH": str(checkout), "JAXCOST_CACHE": str(Path(folder, "cache"))}
        command = [sys.executable, "-m", "simulations", *words, "--out", out]
        start = time.perf_counter()
        subprocess.run(command, cwd=checkout, env=os.environ | settings, check=True)
        seconds = time.perf_counter() - start
        return seconds, {x.stem: pd.read_csv(x)["ours"] for x in out.glob("*.csv")}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.all_tables", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--tables", nargs="+", default=[], metavar="NAME", help="by default all")
    options = parser.parse_args()
    seconds, ours = run(Path(__file__).parents[1], options.tables)
    print(f"{len(ours)} tables: {seconds:.0f} s", flush=True)
    for folder in options.folders:
        taken, theirs = run(folder.resolve(), options.tables)
        print(f"{folder}: {taken:.0f} s, {taken / seconds:.1f} times as long", flush=True)
        for name, values in theirs.items():
            np.testing.assert_allclose(ours[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


if __name__ == "__main__":
    main()

"""An analyst's script beside another version: `python -m benchmarks.first_calls FOLDER`.

FOLDER is a checkout of that version. In each round it runs the script, and then we do, with an
empty cache. Both then run it again, in new processes, on a random nine tenths of the subjects.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import empty_cache

HERE = Path(__file__).parent


def script(folder, share, seed):
    """Each step's name, seconds and answers, with the version in this folder."""
    command = [sys.executable, HERE / "analyst.py", str(share), str(seed)]
    variables = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run(command, env=variables, stdout=subprocess.PIPE, check=True)
    return zip(*json.loads(done.stdout), strict=True)


def one_round(other, seed):
    """The steps, and their seconds: theirs and ours at first, and theirs and ours on returning."""
    seconds = []
    with empty_cache():
        for share in (1, 0.9):
            (names, theirs, expected), (_, ours, found) = (
                script(folder, share, seed) for folder in (other, HERE.parent)
            )
            np.testing.assert_allclose(np.concatenate(found), np.concatenate(expected), 1e-4)
            seconds += [theirs, ours]
    return names, seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.first_calls")
    parser.add_argument("folder")
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    names, rounds = zip(*(one_round(given.folder, x) for x in range(given.rounds)), strict=True)
    rounds = np.concatenate([rounds, np.sum(rounds, axis=2, keepdims=True)], axis=2)
    print("| Step | Empty cache: theirs, ours, s | Ratio | Returning: theirs, ours, s | Ratio |")
    print("|---" * 5 + "|")
    for name, row in zip([*names[0], "All"], np.median(rounds, axis=0).T, strict=True):
        cells = [f"{a:.2f}, {b:.2f} | {a / b:.1f}" for a, b in row.reshape(2, 2)]
        print(f"| {' | '.join([name, *cells])} |")
    print("Each round's ratios:", (rounds[:, ::2, -1] / rounds[:, 1::2, -1]).round(1).tolist())

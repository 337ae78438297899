"""Our own times beside those of another version: `python -m benchmarks.against FOLDER [NAME…]`.

FOLDER is a checkout of that version, whose own cases are run. Peers are left out, and a case that
it lacks is left blank. The versions take turns, each run in a new process with no cache, and the
least of the rounds' times stands.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.__main__ import CASES

_OURS_ALONE = """
import json, sys
from benchmarks import harness

def finish(found):
    print(json.dumps([found.first, found.warm or getattr(found, 'returning', None)]))
    sys.exit()

timed = harness.timed
harness.timed = lambda *given, **options: finish(timed(*given, **options))
from benchmarks.__main__ import CASES
if sys.argv[1] in CASES:
    finish(next(CASES[sys.argv[1]]()))
print([0, 0])
"""


def ours_alone(folder, name):
    """The first and the warm time of a case, which is stopped before it turns to its peers."""
    command = [sys.executable, "-c", _OURS_ALONE, name]
    variables = os.environ | {"JAXCOST_CACHE": "off", "PYTHONPATH": str(folder)}
    done = subprocess.run(command, cwd=folder, env=variables, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.against")
    parser.add_argument("folder")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    print(
        "| Case | First: theirs, ours, s | Ratio | Warm: theirs, ours, s | Ratio |\n"
        + "|---" * 5
        + "|"
    )
    for name in given.names or CASES:
        folders = given.folder, Path(__file__).parents[1]
        rounds = [[ours_alone(x, name) for x in folders] for _ in range(given.rounds)]
        cells = [name]
        for kind in (0, 1):
            theirs, ours = (min(x[side][kind] or 0 for x in rounds) for side in (0, 1))
            cells += (
                [f"{theirs:.3g}, {ours:.3g}", f"{theirs / ours:.2f}"]
                if theirs and ours
                else ["", ""]
            )
        print(f"| {' | '.join(cells)} |", flush=True)

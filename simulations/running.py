"""Where the tables' replicates run: here or on a Dask cluster, with or without checkpoints."""

from contextlib import ExitStack, contextmanager
from itertools import count

import jaxcost as jc
from simulations import harness

_FEW = 2000
_current = {"client": None, "folders": None, "progress": None}


def monte_carlo(replicate, replicates, seed, light=False):
    """`jc.monte_carlo`, as the enclosing `running` has set it up.

    A few thousand `light` replicates run in less time than the compiler takes to optimise them.
    """
    folder = _current["folders"] and next(_current["folders"])
    options = {"client": _current["client"], "checkpoint": folder, "progress": _current["progress"]}
    optimise = False if light and replicates <= _FEW else None
    return jc.monte_carlo(replicate, replicates, seed, optimise=optimise, **options)


@contextmanager
def running(client=None, checkpoint=None, progress=None):
    """Each of a table's studies in turn gets a numbered folder in `checkpoint`."""
    folders = checkpoint and (checkpoint / str(x) for x in count())
    _current.update(client=client, folders=folders, progress=progress)
    try:
        yield
    finally:
        _current.update(client=None, folders=None, progress=None)


def replicate_table(name, table, options, client=None, progress=None):
    """Run, judge and write a table, as the command's options say. Returns its tally."""
    replicates = options.replicates or table["replicates"]
    with running(client, options.checkpoint and options.checkpoint / name, progress):
        rows = harness.judge(table, harness.run(table, replicates, options.seed), replicates)
    harness.write(options.out, name, table, rows, replicates, options.seed)
    return f"{name}: {harness.tally(rows)}"


@contextmanager
def connect(scheduler, workers):
    """A client of the scheduler at an address or of so many local workers; or None."""
    with ExitStack() as stack:
        if scheduler is None and workers is None:
            yield None
            return
        try:
            from distributed import Client, LocalCluster
        except ImportError:
            raise SystemExit(
                "That needs the extra [dask]: pip install 'dask[distributed]'"
            ) from None
        if scheduler is None:
            local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
            scheduler = stack.enter_context(LocalCluster(n_workers=workers, **local))
        yield stack.enter_context(Client(scheduler))

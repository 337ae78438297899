"""Where the tables' replicates run: here or on a Dask cluster, with or without checkpoints."""

from contextlib import ExitStack, contextmanager
from itertools import count

import jaxcost as jc

_current = {"client": None, "folders": None}


def monte_carlo(replicate, replicates, seed):
    """`jc.monte_carlo`, as the enclosing `running` has set it up."""
    folder = _current["folders"] and next(_current["folders"])
    return jc.monte_carlo(replicate, replicates, seed, client=_current["client"], checkpoint=folder)


@contextmanager
def running(client=None, checkpoint=None):
    """Each of a table's studies in turn gets a numbered folder in `checkpoint`."""
    _current.update(client=client, folders=checkpoint and (checkpoint / str(x) for x in count()))
    try:
        yield
    finally:
        _current.update(client=None, folders=None)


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

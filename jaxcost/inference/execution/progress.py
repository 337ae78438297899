"""A progress bar that is made only once it is to be seen."""

import time
import warnings
from typing import Any

_QUIET_SECONDS = 2.0


class Progress:
    """It goes to standard error: always if `shown` is true, after two seconds if it is None."""

    def __init__(self, label: str, total: int, done: int, shown: bool | None) -> None:
        self._label, self._total, self._done = label, total, done
        self._bar: Any = None
        wait = _QUIET_SECONDS if shown is None else 0 if shown else float("inf")
        self._due = time.monotonic() + wait
        self.advance(0)

    def advance(self, more: int) -> None:
        """Count so many more replicates as done."""
        self._done += more
        if self._bar is not None:
            self._bar.update(more)
        elif time.monotonic() >= self._due:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "IProgress not found")  # Text will do.
                from tqdm.auto import tqdm
            self._bar = tqdm(total=self._total, initial=self._done, desc=self._label)

    def close(self) -> None:
        """Leave the bar as it stands."""
        if self._bar is not None:
            self._bar.close()

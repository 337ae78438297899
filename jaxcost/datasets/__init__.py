"""Public data that ship with jaxcost. CREDITS.md, beside them, gives their sources and licences."""

from importlib.resources import files

import pandas as pd

from jaxcost.data.multistate.container import StateData

__all__ = ["stanford_heart", "stanford_paths"]


def stanford_heart() -> pd.DataFrame:
    """The 103 patients accepted by the Stanford heart transplant programme, 1967–1974.

    Returns:
        A table with a row for each patient, and these columns.

        - `id`, and `age` in years at acceptance.
        - `surgery` is 1 for earlier bypass surgery.
        - `wait` is the days from acceptance to a transplant, and `transplanted` is 1 if there was
          one. If not, `wait` is missing.
        - `days` is the follow-up from acceptance, and `dead` is 1 if it ended in death.
        - `mismatch` scores the mismatch of donor and patient. It is missing for those with no
          transplant, and for a few others.

    >>> len(stanford_heart()), int(stanford_heart()["transplanted"].sum())
    (103, 69)

    Crowley and Hu (1977), JASA 72:27, from `jasa` in Terry Therneau's R package survival.
    """
    with files(__name__).joinpath("stanford_heart.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)


def stanford_paths() -> StateData:
    """`stanford_heart` as paths through "waiting", "transplanted" and "dead", in days.

    The four sojourns of length zero are given half a day.

    Returns:
        A `jaxcost.StateData` of 103 patients, who all start in "waiting". The table's other
        columns, such as `age`, can be used as covariates.

    >>> stanford_paths().states
    ('waiting', 'transplanted', 'dead')

    Crowley and Hu (1977), JASA 72:27.
    """
    return StateData.from_events(
        stanford_heart(),
        id="id",
        initial="waiting",
        events={"transplanted": ("wait", "transplanted"), "dead": ("days", "dead")},
        shortest=0.5,
        time_unit="days",
    )

import pytest

import jaxcost as jc
from tests.progression import fit_both


@pytest.fixture(scope="session")
def trial():
    return jc.simulate.progression_table(seed=0, subjects=120)


@pytest.fixture(scope="session")
def fits(trial):
    return fit_both(trial)


@pytest.fixture(scope="session")
def model(fits):
    return jc.partitioned_survival(fits, time_unit="years")

"""Simulated hospital stays with charges, after the design of Sirbu (2004), chapter 3."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.integrate import quad

from jaxcost import arguments, limits
from jaxcost.compiling import compiled, own_settings
from jaxcost.kernels.numerics.arithmetic import namespace

PROCEDURES = ("none", "cath", "ptca", "cabg")
_SHARES = np.array([0.324, 0.244, 0.306, 0.126])
_STAY, _CHARGE = np.array([0.0, -0.03, -0.26, 0.57]), np.array([0.0, 0.55, 1.15, 1.2])
_TRANSFER = np.array([-0.25, 0.0, 0.25, 0.3])
_STAY_SCALE, _RESIDUAL = 0.3, 0.089
_HOSPITALS = np.array([[0.119, -0.0014], [-0.0014, 0.0002]])
"""The covariance of a hospital's intercept and its slope on the length of stay."""


def _log_stay(procedure: Any, comorbid: Any) -> Any:
    return 1.48 + namespace(procedure).asarray(_STAY)[procedure] + 0.22 * comorbid


def _log_charge(procedure: Any, comorbid: Any, age: Any, days: Any) -> Any:
    own = namespace(procedure).asarray(_CHARGE)[procedure] + 0.06 * comorbid + 0.003 * (age - 65)
    return 8.2 + own + 0.14 * days - 0.002 * days**2


@compiled("stays", "hospitals", optimise=True)
def _draw(key: Array, stays: int, hospitals: int) -> dict[str, Array]:
    keys = jax.random.split(key, 5)
    size = jax.random.normal(keys[0], (hospitals,)) * 0.7
    u, z = jax.random.uniform(keys[1], (4, stays)), jax.random.normal(keys[2], (2, stays))
    hospital = jnp.searchsorted(jnp.cumsum(jax.nn.softmax(size))[:-1], u[0])
    hospital = hospital.at[:hospitals].set(jnp.arange(hospitals, dtype=hospital.dtype))
    procedure, comorbid = jnp.searchsorted(jnp.cumsum(_SHARES)[:-1], u[1]), 1 * (u[2] < 0.6)
    age = jnp.round(40 + 45 * u[3])
    noise = _STAY_SCALE * jax.random.logistic(keys[3], (stays,))
    days = jnp.exp(_log_stay(procedure, comorbid) + noise)
    transfer = jnp.exp(2.17 + jnp.asarray(_TRANSFER)[procedure] - 0.2 * comorbid + 0.85 * z[0])
    seen = jnp.minimum(days, transfer)
    by_hospital = jax.random.normal(keys[4], (hospitals, 2)) @ np.linalg.cholesky(_HOSPITALS).T
    effects = by_hospital[hospital]
    log_charge = _log_charge(procedure, comorbid, age, seen) + effects[:, 0] + effects[:, 1] * seen
    return {
        "hospital": hospital + 1,
        "procedure": procedure,
        "comorbid": comorbid,
        "age": age,
        "days": seen,
        "discharged": 1 * (days <= transfer),
        "charge": jnp.exp(log_charge + _RESIDUAL**0.5 * z[1]),
    }


def inpatient_stays(stays: int = 58_000, hospitals: int = 600, seed: int = 0) -> pd.DataFrame:
    """Simulated stays, of which about 32% are censored by a transfer.

    The length in `days` is log-logistic and the time to transfer log-normal, both given the
    `procedure` and whether the patient is `comorbid`. The log of the `charge` is linear in those,
    `age`, days and days squared, with an intercept and a slope on days that vary by `hospital`.

    Args:
        stays: How many stays there are.
        hospitals: How many hospitals. They differ in size, and each has at least one stay.
        seed: A whole number, 0 or more. The same seed gives the same data.

    Returns:
        A table with a row for each stay. Its columns are `id`, `hospital`, `procedure` ("none",
        "cath", "ptca" or "cabg"), `comorbid` (0 or 1), `age` in years, the `days` to discharge or
        transfer, `discharged` (0 for a transfer), and the `charge` for those days.

    Raises:
        DataError: If an argument is not a whole number in range, or there are fewer stays than
            hospitals.

    >>> 0.31 < 1 - float(inpatient_stays()["discharged"].mean()) < 0.33
    True

    After the design of Sirbu (2004), chapter 3.
    """
    hospitals = arguments.whole("hospitals", hospitals, 1)
    stays = arguments.whole("stays", stays, hospitals, limits.SIMULATED)
    seed = arguments.whole("seed", seed, 0)
    with own_settings():
        drawn = jax.device_get(_draw(jax.random.key(seed, impl="threefry2x32"), stays, hospitals))
    order = ["hospital", "procedure", "comorbid", "age", "days", "discharged", "charge"]
    table = pd.DataFrame({"id": np.arange(1, stays + 1)} | {name: drawn[name] for name in order})
    return table.assign(procedure=pd.Categorical.from_codes(table["procedure"], PROCEDURES))


def inpatient_truth(procedure: str, comorbid: int, age: float, horizon: float) -> float:
    """The exact mean charge of one kind of patient in `inpatient_stays`, over all hospitals.

    It is the mean if nobody were transferred. A stay that outlasts the horizon counts as zero.

    Args:
        procedure: "none", "cath", "ptca" or "cabg".
        comorbid: 0 or 1.
        age: In years.
        horizon: In days.

    Returns:
        The mean charge.

    Raises:
        DataError: If the procedure is not known, or an argument is traced.

    >>> 10_000 < inpatient_truth("cath", comorbid=1, age=65, horizon=30) < 20_000
    True
    """
    arguments.untraced("An argument", (comorbid, age, horizon))
    at = PROCEDURES.index(arguments.choice("procedure", procedure, PROCEDURES))
    median = np.exp(_log_stay(at, comorbid))

    def charge(share: float) -> float:
        z = np.array([1, median * (share / (1 - share)) ** _STAY_SCALE])
        return np.exp(_log_charge(at, comorbid, age, z[1]) + (z @ _HOSPITALS @ z + _RESIDUAL) / 2)

    return quad(charge, 0, 1 / (1 + (median / horizon) ** (1 / _STAY_SCALE)), limit=200)[0]

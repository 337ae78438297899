"""Coverage of a partitioned model's lifetime results: `python -m simulations.partitioned_coverage`.

Each trial has 300 patients in each arm, followed for two to four years, and is carried to 40. The
same fits are analysed twice: joined patient by patient, and as if they were independent.
"""

from functools import cache

import numpy as np
from scipy.integrate import quad

import jaxcost as jc
from simulations.coverage import main, outcome

HORIZON, DISCOUNT, WTP = 40, 0.035, (30_000, 100_000)
DOSE, EVERY, DOSES = {"standard": 500, "new": 1500}, 21 / 365.25, 35
PROGRESSED, DEATH, UTILITIES = 9000, 4000, {"progression_free": 0.8, "progressed": 0.55}


@cache
def truth(arm):
    """The cost and the QALYs, by SciPy's quadrature and a plain sum over the doses."""

    def discounted(law):
        return lambda t: np.exp(-((law.rate * t) ** law.shape) - DISCOUNT * t)

    first, alive = map(discounted, jc.simulate.progression_truth(arm).curves.values())
    free, life = (quad(curve, 0, HORIZON)[0] for curve in (first, alive))
    deaths = 1 - alive(HORIZON) - DISCOUNT * life
    cost = DOSE[arm] * first(EVERY * np.arange(DOSES)).sum() + PROGRESSED * (life - free)
    return np.array([cost + DEATH * deaths, np.dot([*UTILITIES.values()], [free, life - free])])


def lifetime(seed):
    table = jc.simulate.progression_table(seed)
    curves = {
        "progression_free": jc.parametric_survival(
            table, "arm", time="pfs_years", event="pfs_event"
        ),
        "progressed": jc.parametric_survival(table, "arm", time="os_years", event="dead"),
    }
    gain = truth("new") - truth("standard")
    for fits, same_patients in (("joined", None), ("independent", False)):
        model = jc.partitioned_survival(curves, time_unit="years", same_patients=same_patients)
        values = {
            arm: model.present_value(
                HORIZON,
                profile={"arm": arm},
                discount=DISCOUNT,
                state_costs={
                    "progression_free": jc.Schedule(dose, every=EVERY, times=DOSES),
                    "progressed": PROGRESSED,
                },
                death_cost=DEATH,
                utilities=UTILITIES,
            )
            for arm, dose in DOSE.items()
        }
        result = jc.compare_present_values(values, comparator="standard", wtp=WTP)
        for row in result.net_benefit().to_dict("records"):
            quantity = f"net benefit at {row['wtp']:,.0f}"
            yield outcome(row, gain @ [-1, row["wtp"]], fits=fits, quantity=quantity)
        for row, true in zip(result.tidy().to_dict("records")[4:6], gain, strict=True):
            yield outcome(row, true, fits=fits, quantity=f"difference in {row['term']}")


if __name__ == "__main__":
    main({"lifetime": lifetime}, replicates=1000)

"""Writes glm.json: the answers of statsmodels on the RAND health insurance data.

JAXCOST_REFERENCE_DATA=… python -I tests/oracles/glm.py
"""

import json
import os
from pathlib import Path

FORMULA = "coins + xage + female + C(site)"

if __name__ == "__main__":
    import pandas as pd
    import statsmodels.api as sm

    table = pd.read_csv(Path(os.environ["JAXCOST_REFERENCE_DATA"]) / "randhie_costs.csv")
    table["any"], log = 1 * (table["meddol"] > 0), sm.families.links.Log()
    found = {}
    for name, outcome, family, rows in (
        ("gamma", "meddol", sm.families.Gamma(log), table[table["any"] == 1]),
        ("poisson", "meddol", sm.families.Poisson(), table),
        ("logistic", "any", sm.families.Binomial(), table),
    ):
        model = sm.GLM.from_formula(f"{outcome} ~ {FORMULA}", rows, family=family)
        clusters = {"groups": rows["zper"], "use_correction": False}
        start = model.fit(tol=1e-12).params
        fit = model.fit(start, method="newton", tol=1e-12, cov_type="cluster", cov_kwds=clusters)
        found[name] = {"estimate": fit.params.to_dict(), "se": fit.bse.to_dict()}
    Path(__file__).with_suffix(".json").write_text(json.dumps(found) + "\n")

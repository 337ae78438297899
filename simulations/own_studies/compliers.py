"""Do the intervals of complier effects cover the truth, when 40% ignore their assignment?"""

import jaxcost as jc
from jaxcost.simulate import ComplianceDesign, YearlyDesign

design = ComplianceDesign(
    treated_complier=YearlyDesign(scale=9, yearly=(8000, 10_000), longest_follow_up=20),
    untreated_complier=YearlyDesign(scale=5, yearly=(2000, 4000), longest_follow_up=20),
    always_taker=YearlyDesign(scale=9.5, yearly=(6000, 8000), longest_follow_up=20),
    never_taker=YearlyDesign(scale=4.5, yearly=(4000, 6000), longest_follow_up=20),
)


def replicate(key):
    data, assigned, received = jc.simulate.compliance_trial(key, design, subjects=2000)
    return jc.kernels.complier_effects(*data, assigned, received, horizon=10, wtp=100_000)


truth = jc.simulate.compliance_truth(design, horizon=10, wtp=100_000)
found = jc.monte_carlo(replicate, 1000, seed=0)
table = jc.monte_carlo_summary(found.estimate, [*truth.values()], se=found.se, terms=[*truth])
print(table.to_string())

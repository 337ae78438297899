"""What a summary and a report say of an imputation."""

from collections.abc import Sequence
from functools import partial

from jaxcost.analyses.costs.missing import diagnostics
from jaxcost.analyses.costs.missing.holes import Holes
from jaxcost.analyses.costs.missing.imputations import Chains
from jaxcost.analyses.costs.missing.options import Imputation, Imputed
from jaxcost.analyses.costs.missing.pooled import ImputedAnalysis
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import listed
from jaxcost.report.page import Figure
from jaxcost.report.summary import Section
from jaxcost.tables.columns import count

_RUBIN = "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley."
_BARNARD = "Barnard J, Rubin DB (1999). Biometrika 86:948."
_VAN_BUUREN = "van Buuren S (2007). Statistical Methods in Medical Research 16:219."
_SCHENKER = "Schenker N, Taylor JMG (1996). Computational Statistics and Data Analysis 22:425."
_FARIA = "Faria R, Gomes M, Epstein D, White IR (2014). PharmacoEconomics 32:1157."
_VON_HIPPEL = "von Hippel PT, Bartlett JW (2021). Statistical Science 36:400."

NOTHING_MISSING = Told(
    lines=["Missing values: none that the analysis needs"],
    methods=["No value that the analysis needs was missing."],
    covers=["missing"],
)


def _our_method(option: Imputation, chains: Chains, visits: bool) -> list[str]:
    predictors = listed(["the other costs and health outcomes", *chains.predictors])
    where = "in each arm and at each visit" if visits else "in each arm"
    said = [
        f"Missing values were imputed {option.imputations:,} times by chained equations, {where}, "
        f"with predictive mean matching ({count(option.donors, 'donor')}, {option.iterations} "
        f"iterations, seed {option.seed}).",
        f"The predictors were {predictors}.",
    ]
    if chains.models.arrays.scales is not None:
        said.append(
            "After baseline, a donor's value was moved by the gap between the two predictions and "
            "rounded to an observed value (a local residual draw), unless it was at a floor or a "
            "ceiling."
        )
    if chains.models.trimmed:
        said.append(
            "A model with fewer than three observed values for each predictor kept the analysis's "
            "covariates and the predictors that were most correlated with it."
        )
    if chains.equations.clusters:
        said.append("Each imputation model had a random intercept for the cluster.")
    if "death" in chains.predictors:
        said.append("Nothing was imputed after a death, and only the living were donors.")
    return said


def _figures(analysis: ImputedAnalysis) -> list[Figure]:
    found = analysis.imputations
    compared = (
        "A dot is the mean, a bar holds the middle half, and a line runs from the 5th to the 95th "
        "percentile. Imputed values may rightly differ, if those who did not answer differed."
    )
    figures = [
        Figure(
            f"Observed and imputed {title}",
            compared,
            partial(diagnostics.plot_imputed, found, analysis.departure, what=kind),
        )
        for kind, title in diagnostics.imputed_kinds(found).items()
    ]
    if found.chains is not None:
        caption = (
            "For the value that is most often missing. A thin line is one imputation, and a thick "
            "one their mean, which should level off."
        )
        draw = partial(diagnostics.plot_convergence, found)
        figures.append(Figure("Convergence of the imputation", caption, draw))
    return figures


def tell_imputation(
    option: Imputation | Imputed, analysis: ImputedAnalysis, holes: Holes, departures: Sequence[str]
) -> Told:
    """How many lacked what, how it was imputed, and under which assumption."""
    found, cited = analysis.imputations, [_RUBIN, _BARNARD]
    lacking, everyone = int(holes.incomplete.sum()), len(holes.incomplete)
    methods = [f"Some value was missing for {lacking:,} of the {everyone:,} patients."]
    if isinstance(option, Imputation) and found.chains is not None:
        visits = found.data.panel is not None and bool(found.data.panel.schedule)
        methods += _our_method(option, found.chains, visits)
        how, cited = "by chained equations", [_VAN_BUUREN, *cited]
        cited += [] if found.chains.models.arrays.scales is None else [_SCHENKER]
        assumed = "Values were assumed to be missing at random, given those predictors."
    else:
        methods.append(f"The {found.size:,} imputed data sets were made with other software.")
        how, assumed = "made elsewhere", "They were analysed as supplied."
    share = f"{lacking:,} of {everyone:,} subjects"
    lines = [f"Missing values: {found.size:,} imputations {how}, for {share}"]
    if departures:
        assumed = f"To allow for values missing not at random, {listed(departures)}."
        lines, cited = [*lines, f"Not at random: {'; '.join(departures)}"], [*cited, _FARIA]
    return Told(
        lines=lines,
        sections=[Section("Missing values", holes.table(found.data))],
        methods=[*methods, assumed],
        references=cited,
        figures=_figures(analysis),
        covers=["missing", *(["sensitivity"] if departures else [])],
    )


def tell_errors(analysis: ImputedAnalysis, bootstrapped: bool) -> Told:
    """How the errors count the imputation."""
    if not bootstrapped:
        return Told(methods=["Pooled intervals had Barnard and Rubin's degrees of freedom."])
    if analysis.imputations.chains is None:
        return Told(methods=["Each bootstrap sample was taken from a random imputed data set."])
    said = (
        "Each bootstrap sample was imputed again twice, and the noise of imputing only twice was "
        "taken out of the samples' spread."
    )
    return Told(methods=[said], references=[_VON_HIPPEL])

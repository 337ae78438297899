"""The flags of an analysis that `cea` and `trial` share, by their sections of the help."""

from click import option

from jaxcost.cli.options import Decorator, column, section

UNITS = "days|weeks|months|years"


def table(name: str, what: str, metavar: str = "FILE") -> tuple[Decorator, Decorator]:
    """The flags of a further table, which is a file or another sheet."""
    return (
        option(f"--{name}", metavar=metavar, help=what),
        option(f"--{name}-sheet", metavar="NAME", help=f"Its sheet, in FILE or in --{name}."),
    )


price_options = section(
    "Resource use and unit costs",
    option(
        "--use", metavar="[ITEM=]COLUMN", multiple=True, help="An item's quantities. Repeat it."
    ),
    column("--item", "A record's item.  [default: as in the unit costs]"),
    column("--quantity", "How many a record used.  [default: one]"),
    *table("prices", "The unit costs, with a row for each item."),
    column("--price-item", "Their items.  [default: as --item, or item]"),
    column("--price", "Their prices.  [default: price]"),
    column("--price-category", "Their categories.  [default: category, if there is one]"),
    column("--price-dated", "The year of each price.  [default: year, if there is one]"),
    option("--price-year", metavar="YEAR", help="The year to bring all prices to."),
    *table("index", "A price index, as two columns or as 2021=100,2022=104."),
)
comparison_options = (
    option("--comparator", metavar="ARM", help="The arm to compare the others with."),
    option("--effect-unit", metavar=UNITS, help="The unit of life, if not the data's."),
    option("--wtp", type=float, multiple=True, help="Willingness to pay per unit of effect."),
    option("--discount", type=float, help="The annual discount rate, such as 0.03."),
    option("--effect-discount", type=float, help="A separate annual rate for effects."),
    option(
        "--compounding",
        metavar="NAME",
        help="continuous (the default), annual, or stepped, which leaves out the first year.",
    ),
    option("--level", type=float, help="The confidence level.  [default: 0.95]"),
    column("--cluster", "Groups of subjects whose outcomes may be correlated."),
)
_COMPLETE = option("--complete-cases", is_flag=True, help="Leave out those who lack a value.")
_IMPUTATION = (
    option("--impute", is_flag=True, help="Multiple imputation by chained equations."),
    option("--predictors", metavar="FORMULA", help="Further covariates for it, as 'age + sex'."),
    option("--imputations", type=int, metavar="N", help="[default: 50]"),
    option("--iterations", type=int, metavar="N", help="[default: 10]"),
    option("--donors", type=int, metavar="N", help="[default: 5]"),
    option("--plain-matching", is_flag=True, help="Copy a donor's value as it is, as mice does."),
)
covariate_options = section("Missing covariates", _COMPLETE, *_IMPUTATION)
missing_options = section(
    "Missing values",
    option("--describe", is_flag=True, help="Show the data and what is missing, and stop."),
    _COMPLETE,
    *_IMPUTATION,
    *table("imputed", "Data sets imputed elsewhere, one below another."),
    column("--imputed-column", "What numbers those sets.  [default: .imp]"),
    option(
        "--shift",
        metavar="OUTCOME[:ARM]=X",
        multiple=True,
        help="Add to imputed values, as utility:new=-0.05.",
    ),
    option("--scale", metavar="OUTCOME[:ARM]=X", multiple=True, help="Multiply them, as cost=1.1."),
    option(
        "--tipping-point",
        metavar="OUTCOME",
        multiple=True,
        help="Find the change in imputed utility, qaly or cost that turns the decision. In full: "
        "utility:scale=0.9,0.5.",
    ),
)
adjustment_options = section(
    "Adjustment and subgroups",
    option("--adjust", metavar="FORMULA", help="Covariates of both outcomes, as 'age + sex'."),
    option("--adjust-cost", metavar="FORMULA", help="Those of the cost alone."),
    option("--adjust-effect", metavar="FORMULA", help="Those of the effect alone."),
    option("--model", metavar="NAME", help="linear (default), gamma, poisson, two_part, logistic."),
    option("--model-cost", metavar="NAME", help="That of the cost alone."),
    option("--model-effect", metavar="NAME", help="That of the effect alone."),
    option("--propensity", metavar="FORMULA", help="Weight by the chance of the arm, given these."),
    column("--weights", "Survey weights."),
    option("--subgroup", metavar="CONDITION", help="Analyse only these, as 'age >= 65'."),
    option(
        "--subgroups-by",
        metavar="COLUMN",
        multiple=True,
        help="Also compare its levels; or its ranges, as age:40,65.",
    ),
    option("--by-category", is_flag=True, help="Also give each category's cost."),
)
scenario_options = section(
    "Scenarios",
    option(
        "--scenario",
        metavar="'NAME: FLAGS'",
        multiple=True,
        help="Run again with other flags, as 'Undiscounted: --discount 0'.",
    ),
    *table("scenarios", "A table of them: a column 'scenario', and one for each flag."),
)
bootstrap_options = section(
    "Bootstrap",
    option("--bootstrap", "--replicates", type=int, metavar="N", help="Bootstrap N times."),
    option("--interval", metavar="percentile|bca|studentized", help="[default: percentile]"),
    option("--seed", type=int, help="For the bootstrap and the imputation.  [default: 0]"),
)
table_option = section(
    "Output", option("--table", metavar="NAME", help="For csv, one of the JSON's tables.")
)

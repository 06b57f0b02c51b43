"""What to say of terms for matched sets and other groups, which no model here can fit."""

_MANY_SMALL = (
    "A coefficient for each set is no substitute: with pairs it squares the odds ratio, or worse. Ignoring the sets "
    "is an unmatched analysis, which needs the matching variables as predictors and may still be biased. For a matched "
    "analysis at a radius of your choice, use conditional logistic regression, such as R's survival::clogit."
)
MATCHED = f"stancp has no conditional likelihood, so it cannot fit a matched or stratified design. {_MANY_SMALL}"
GROUPED = (
    "stancp has no random effects or clustered errors for groups. A few groups with many rows each can be an ordinary "
    "categorical predictor. Many small groups cannot, and leaving them out may make the intervals too short. If the "
    f"groups are matched sets, stancp cannot fit the design. {_MANY_SMALL}"
)
FUNCTIONS = {"strata": MATCHED} | dict.fromkeys(["cluster", "frailty", "f", "re", "random", "Error"], GROUPED)

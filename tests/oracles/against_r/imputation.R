# Writes imputation.json: mice's imputations of the questionnaires, and their pooled analysis.
source("tests/oracles/against_r/common.R")
library(mice, warn.conflicts = FALSE)
sets <- 200
kept <- 3

long <- simulated("questionnaires")
wide <- reshape(long, direction = "wide", idvar = "id", timevar = "month", v.names = c("utility", "cost"))
arms <- lapply(0:1, function(arm) {
  rows <- wide[wide$arm == arm, ]
  imputed <- mice(rows[-(1:2)], m = sets, maxit = 10, method = "pmm", seed = 1 + arm, printFlag = FALSE)
  lapply(complete(imputed, "all"), function(set) cbind(rows[1:2], set))
})
completed <- lapply(unname(Map(rbind, arms[[1]], arms[[2]])), function(set) set[order(set$id), ])

# sandwich's HC1, but for arms of fixed size: each patient's influence is centred within the arm.
variance <- function(fit) {
  influence <- (sandwich::estfun(fit) %*% sandwich::bread(fit))[, "arm"] / nobs(fit)
  sum((influence - ave(influence, fit$model$arm))^2) * nobs(fit) / df.residual(fit)
}
pooled <- function(formula, completed) {
  fits <- lapply(completed, lm, formula = formula)
  each <- sapply(fits, function(fit) coef(fit)[["arm"]])
  within <- sapply(fits, variance)
  rules <- pool.scalar(each, within, n = nrow(wide), k = 3)
  data.frame(estimate = rules$qbar, se = sqrt(rules$t), df = rules$df, monte_carlo = sqrt(rules$b / rules$m))
}
both <- function(completed) as.list(rbind(
  pooled(I(cost.6 + cost.12) ~ arm + cost.0, completed),
  pooled(I((utility.0 + 2 * utility.6 + utility.12) / 4) ~ arm + utility.0, completed)))

# The values that a few sets put in the holes, in the order of the file's rows.
filled <- function(name) lapply(completed[1:kept], function(set)
  c(t(set[paste0(name, ".", c(0, 6, 12))]))[is.na(long[[name]])])
store(list(all = both(completed), few = both(completed[1:kept]), cost = filled("cost"), utility = filled("utility")),
      "imputation", c("mice", "sandwich"))

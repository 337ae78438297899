# Writes mixed.json: the answers of R's lme4 on the RAND health insurance data.
#   JAXCOST_REFERENCE_DATA=… Rscript tests/oracles/regression.R
library(lme4)
d <- read.csv(file.path(Sys.getenv("JAXCOST_REFERENCE_DATA"), "randhie_costs.csv"))
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhobeg = 0.02, rhoend = 1e-12))
answer <- function(formula, rows, reml) {
  fit <- lmer(formula, rows, REML = reml, control = control)
  # lme4's optimisers use no derivatives, and stop about 5e-5 short. Newton's method finishes.
  deviance <- lmer(formula, rows, REML = reml, devFunOnly = TRUE)
  theta <- getME(fit, "theta")
  change <- function(h, at) 8 * (deviance(at + h) - deviance(at - h)) - deviance(at + 2 * h) + deviance(at - 2 * h)
  slope <- function(at) apply(5e-4 * diag(length(at)), 1, change, at) / 6e-3
  for (step in 1:3) theta <- theta - solve(optimHess(theta, deviance), slope(theta))
  fit <- lmer(formula, rows, REML = reml, start = unname(theta), control = lmerControl(optimizer = NULL))
  g <- VarCorr(fit)[[1]]
  list(coefficients = unname(fixef(fit)), se = unname(sqrt(diag(as.matrix(vcov(fit))))),
       variances = c(g[upper.tri(g, TRUE)], sigma(fit)^2), log_likelihood = c(logLik(fit)))
}
spent <- d[d$meddol > 0, ]
found <- list()
for (reml in c(TRUE, FALSE)) {
  how <- if (reml) "reml" else "ml"
  found[[paste("intercept", how)]] <- answer(meddol ~ coins + xage + female + year + (1 | zper), d, reml)
  found[[paste("slope", how)]] <- answer(log(meddol) ~ coins + xage + female + year + (year | zper), spent, reml)
}
cat(jsonlite::toJSON(found, digits = 12, auto_unbox = TRUE), "\n", file = "tests/oracles/mixed.json")

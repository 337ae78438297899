# Writes costs.json: weighted mean costs, cost regressions and mixed models.
source("tests/oracles/against_r/common.R")
library(survival)
library(lme4)
found <- list()

horizon <- 4
d <- simulated("patients")
yearly <- as.matrix(d[paste0("cost", 1:horizon)])
d <- transform(d, cost = rowSums(yearly), end = pmin(years, horizon), complete = dead == 1 | years >= horizon)
# Who dies at t is not at risk of censoring at t, so deaths move a moment earlier.
moment <- 0.001
d$exit <- d$end - moment * d$complete

# The Kaplan-Meier curve of censoring, just before any time.
uncensored <- function(rows, w) {
  fit <- survfit(Surv(exit, !complete) ~ 1, rows, weights = w, se.fit = FALSE, robust = FALSE)
  function(t) c(1, fit$surv)[1 + findInterval(t - moment / 2, fit$time)]
}

# R has no function for an error that counts the estimated weights. So this differentiates the
# whole estimate numerically, with respect to each patient's case weight: the infinitesimal jackknife.
# The arms' sizes are fixed by design, so the slopes are centred within each arm.
with_errors <- function(estimate, arm, h = 1e-4) {
  n <- length(arm)
  slopes <- sapply(1:n, function(i) (estimate(1 + h * (1:n == i)) - estimate(1 - h * (1:n == i))) / (2 * h))
  slopes <- slopes - t(apply(slopes, 1, ave, arm))
  unname(rbind(estimate(rep(1, n)), sqrt(rowSums(slopes^2))))
}

means <- lapply(0:1, function(arm) {
  rows <- d[d$arm == arm, ]; costs <- yearly[d$arm == arm, ]
  until <- outer(rows$end, 1:horizon, pmin)
  seen <- rows$complete | outer(rows$end, 1:horizon, ">=")
  # A year's cost accrues evenly over the part of it that was followed.
  followed <- sweep(until, 2, 1:horizon - 1)
  lost <- which(!rows$complete)
  so_far <- sapply(rows$end[lost], function(t)
    rowSums(costs * pmin(pmax(t - (col(costs) - 1), 0) / pmax(followed, 1e-9), 1)))
  at_risk <- outer(rows$exit, rows$exit[lost], ">=")
  with_errors(function(w) {
    K <- uncensored(rows, w)
    bt <- sum(w * rows$complete * rows$cost / K(rows$end))
    usual <- colSums(w * at_risk * so_far) / colSums(w * at_risk)
    zt <- bt + sum(w[lost] * (rows$cost[lost] - usual) / K(rows$end[lost] + moment))
    c(bt, zt, sum(w * seen * costs / K(until))) / sum(w)
  }, rows$arm)
})
for (k in 1:3) found[[c("bt", "zt", "partitioned")[k]]] <- sapply(means, function(x) x[, k])
lifetimes <- summary(survfit(Surv(years, dead) ~ arm, d), rmean = horizon)$table
found$lifetime <- unname(t(lifetimes[, c("rmean", "se(rmean)")]))

inverse <- function(w) unsplit(lapply(split(cbind(d, w), d$arm), function(rows)
  rows$complete / uncensored(rows, rows$w)(rows$end)), d$arm)
found$weights <- inverse(rep(1, nrow(d)))

x <- model.matrix(~ arm + age, d)
tight <- glm.control(1e-15, 100)
# glm judges convergence by the deviance, which leaves too few digits to differentiate.
regress <- function(y, family, w, start = NULL) {
  step <- function(start) coef(glm.fit(x[w > 0, ], y[w > 0], w[w > 0], start, family = family, control = tight))
  step(step(step(start)))
}
regressions <- with_errors(function(w) {
  w <- w * inverse(w); spent <- d$cost > 0
  c(coef(lm.wfit(x, d$cost, w)), regress(d$cost, quasipoisson(), w),
    regress(1 * spent, quasibinomial(), w), regress(d$cost, Gamma("log"), w * spent))
}, d$arm, h = 1e-3)
found[c("linear", "poisson", "any cost", "amount")] <- lapply(list(1:3, 4:6, 7:9, 10:12), function(k) regressions[, k])

# Without censoring, R's own robust errors apply.
answers <- transform(na.omit(simulated("questionnaires")), year = month / 12)
clustered <- function(fit, covariance = sandwich::vcovCL(fit, ~id, type = "HC0", cadjust = FALSE))
  unname(rbind(coef(fit), errors(covariance)))
found[["uncensored linear"]] <- clustered(lm(cost ~ arm + age, answers))
found[["uncensored log"]] <- clustered(lm(log(cost) ~ arm + age, answers))
found[["uncensored poisson"]] <- clustered(glm(cost ~ arm + age, quasipoisson(), answers, control = tight))
# sandwich's bread is the expected information. The observed one differs from it for this link alone.
fit <- glm(cost ~ arm + age, Gamma("log"), answers, control = tight)
terms <- model.matrix(fit); ratio <- answers$cost / fitted(fit)
bread <- solve(crossprod(terms, ratio * terms))
found[["uncensored gamma"]] <- clustered(fit, crossprod(rowsum((ratio - 1) * terms, answers$id) %*% bread))

mixed <- function(formula, reml) {
  control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhobeg = 0.02, rhoend = 1e-12))
  fit <- lmer(formula, answers, REML = reml, control = control)
  g <- VarCorr(fit)[[1]]
  list(coef = fixef(fit), se = errors(vcov(fit)), loglik = c(logLik(fit)),
       variances = c(g[upper.tri(g, TRUE)], sigma(fit)^2))
}
found[["intercept reml"]] <- mixed(cost ~ arm + age + year + (1 | id), TRUE)
found[["slope ml"]] <- mixed(log(cost) ~ arm + age + year + (year | id), FALSE)

store(found, "costs", c("survival", "sandwich", "lme4"))

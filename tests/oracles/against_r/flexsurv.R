# Writes flexsurv.json: the generalised gamma, Gompertz and gamma families, splines and cure models.
source("tests/oracles/against_r/common.R")
library(flexsurv)
d <- simulated("patients")
x <- model.matrix(~ arm + age, d)
formula <- Surv(entry, years, dead) ~ arm + age
# optim's usual step for a numerical gradient is too coarse for the coefficient of age.
tight <- function(parameters) list(reltol = 1e-14, maxit = 1000, ndeps = rep(1e-6, parameters))

# A law gives the density or the distribution function, from a linear predictor and its own parameters.
log_likelihood <- function(law) function(theta) {
  at <- function(kind, t) law(kind, t, c(x %*% theta[1:3]), theta[-(1:3)])
  sum(log(ifelse(d$dead == 1, at("d", d$years), 1 - at("p", d$years))) - log1p(-at("p", d$entry)))
}

# optim stops short of the digits that are compared, so Newton's method finishes. It works in
# uncorrelated coordinates, where numerical derivatives are accurate.
answer <- function(law, theta, covariance, height) {
  f <- log_likelihood(law); root <- t(chol(covariance)); one <- rep(1, length(theta)); start <- theta
  near <- function(z) f(theta + c(root %*% (z - 1)))
  for (step in 1:3) {
    inverse <- solve(-numDeriv::hessian(near, one))
    theta <- theta + c(root %*% inverse %*% numDeriv::grad(near, one, method.args = list(d = 0.1)))
  }
  se <- errors(root %*% inverse %*% t(root))
  stopifnot(abs(f(theta) - height) < 1e-6, abs(theta - start) < 0.001 * se)
  curve <- function(t) 1 - law("p", t, sum(theta[1:3] * c(1, 1, 60)), theta[-(1:3)])
  list(coef = unname(theta), se = se, loglik = f(theta), mean = integrate(curve, 0, 30, rel.tol = 1e-11)$value)
}
from_flexsurv <- function(fit, order, law) answer(law, coef(fit)[order], vcov(fit)[order, order], fit$loglik)
named <- function(dist, location, own, law)
  from_flexsurv(flexsurvreg(formula, data = d, dist = dist, control = tight(3 + length(own))),
                c(location, "arm", "age", own), law)
pick <- function(kind, name) get(paste0(kind, name))

found <- list(
  gengamma = named("gengamma", "mu", c("sigma", "Q"), function(kind, t, eta, own)
    pick(kind, "gengamma")(t, eta, exp(own[1]), own[2])),
  gompertz = named("gompertz", "rate", "shape", function(kind, t, eta, own) pick(kind, "gompertz")(t, own, exp(eta))),
  gamma = named("gamma", "rate", "shape", function(kind, t, eta, own) pick(kind, "gamma")(t, exp(own), exp(eta)))
)
for (scale in c("hazard", "odds", "normal")) {
  fit <- flexsurvspline(formula, data = d, k = 2, scale = scale, control = tight(6))
  found[[paste("spline", scale)]] <- from_flexsurv(fit, c("gamma0", "arm", "age", paste0("gamma", 1:3)),
    function(kind, t, eta, own)
      pick(kind, "survspline")(t, cbind(eta, matrix(own, length(eta), 3, TRUE)), knots = fit$knots, scale = scale))
}

# flexsurv has no cure model, so optim maximises this one.
cure <- function(kind, t, eta, own) plogis(-own[2]) * pick(kind, "weibull")(t, exp(-own[1]), exp(eta))
fit <- optim(c(1, 0, 0, 0, -1), log_likelihood(cure), method = "BFGS", hessian = TRUE,
             control = c(tight(5), list(fnscale = -nrow(d), parscale = c(1, 1, 0.01, 1, 1))))
found$cure <- answer(cure, fit$par, solve(-fit$hessian), fit$value)

store(found, "flexsurv", "flexsurv")

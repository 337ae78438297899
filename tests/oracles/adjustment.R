# Writes adjustment.json: the answers of R's survey, sandwich, glm and nnet on PBS's complete cases.
#   JAXCOST_REFERENCE_DATA=… Rscript tests/oracles/adjustment.R
library(survey)
long <- read.csv(file.path(Sys.getenv("JAXCOST_REFERENCE_DATA"), "pbs.csv"))
d <- na.omit(reshape(long, direction = "wide", idvar = "id", timevar = "month", v.names = c("utility", "cost")))
d <- transform(d, cost = cost.6 + cost.12, qaly = (utility.0 + 2 * utility.6 + utility.12) / 4,
               weight = 1 + disability^2 + 3 * gender, arm = factor(trt))
d <- transform(d, large = cost * (cost > 2000), well = 1 * (qaly > 0.6))
arm <- function(fit, covariance = vcov(fit)) c(coef(fit)[["arm2"]], sqrt(covariance["arm2", "arm2"]))
found <- list(lm = lapply(list(cost ~ arm + cost.0, qaly ~ arm + utility.0), function(formula) {
  fit <- lm(formula, d)
  arm(fit, sandwich::vcovHC(fit, "HC0"))
}))

for (unit in c("id", "site")) {
  design <- svydesign(reformulate(unit), weights = ~weight, data = d)
  means <- svyby(~ cost + qaly, ~arm, design, svymean, covmat = TRUE)
  order <- c(1, 3, 2, 4)
  found[[unit]] <- list(
    units = length(unique(d[[unit]])), means = unname(coef(means)[order]), covariance = unname(vcov(means)[order, order]),
    adjusted = arm(svyglm(cost ~ arm + cost.0 + age, design)),
    domain = arm(svyglm(cost ~ arm + cost.0 + age, subset(design, gender == 0))))
}

tight <- glm.control(1e-15, 200)
each <- function(fit) sapply(1:2, function(a) predict(fit, transform(d, arm = factor(a, 1:2)), type = "response"))
model <- function(y, family, rows = d) each(glm(reformulate(c("arm", "age", "utility.0"), y), family, rows, control = tight))
found$gamma <- colMeans(model("cost + 1", Gamma("log")))
found$poisson <- colMeans(model("cost", quasipoisson))
found$logistic <- colMeans(model("well", binomial))
found$two_part <- colMeans(model("large > 0", binomial) * model("large", Gamma("log"), d[d$large > 0, ]))
found$crossed <- colMeans(each(lm(cost ~ arm * (age + factor(disability)), d)))

# Three arms: the levels of disability stand in for them.
chances <- fitted(nnet::multinom(factor(disability) ~ age + utility.0, d, reltol = 1e-16, maxit = 5000, trace = FALSE))
own <- 1 / chances[cbind(seq_len(nrow(d)), d$disability)]
found$multinomial <- sapply(1:3, function(a) weighted.mean(d$cost[d$disability == a], own[d$disability == a]))
jsonlite::write_json(found, "tests/oracles/adjustment.json", digits = 12, auto_unbox = TRUE)

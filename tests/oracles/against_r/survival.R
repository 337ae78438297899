# Writes survival.json: curves, Cox and parametric fits, repeat visits and multi-state models.
source("tests/oracles/against_r/common.R")
library(survival)
tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
found <- list()

heart <- read.csv("jaxcost/datasets/stanford_heart.csv")
heart$days <- heart$days + 1  # One patient died on the first day.
patients <- simulated("patients")
sets <- list(
  stanford = list(rows = with(heart, data.frame(id, age, x = surgery, t = days, dead)), times = c(30, 200, 900)),
  simulated = list(rows = transform(patients, x = arm, t = years), times = c(0.5, 2, 4))
)
profiles <- data.frame(x = 0:1, age = c(50, 60))

curves <- function(fit, times) with(summary(fit, times), list(
  survival = rbind(surv, std.err, lower, upper, deparse.level = 0), hazard = rbind(cumhaz, std.chaz, deparse.level = 0)))
found[["curves stanford"]] <- curves(
  survfit(Surv(t, dead) ~ x, sets$stanford$rows, conf.type = "log-log"), sets$stanford$times)
found[["curves simulated"]] <- curves(
  survfit(Surv(entry, t, dead) ~ x, sets$simulated$rows, weights = weight, cluster = site, id = id, conf.type = "log-log"),
  sets$simulated$times)

# survfit's errors for a Cox model are model-based, so each is fitted with both kinds.
cox <- function(set, ties) {
  d <- sets[[set]]$rows
  if (set == "stanford") d <- transform(d, weight = 1, site = id)
  formula <- if (set == "stanford") Surv(t, dead) ~ x + age else Surv(entry, t, dead) ~ x + age + strata(male)
  fit <- coxph(formula, d, weights = weight, ties = ties, robust = FALSE, control = tight, model = TRUE)
  robust <- coxph(formula, d, weights = weight, ties = ties, cluster = site, control = tight)
  read <- function(new) summary(survfit(fit, new), sets[[set]]$times)
  zero <- read(data.frame(x = 0, age = 0))
  at <- read(if (set == "stanford") profiles else cbind(profiles, male = 0:1))
  c(brief(fit), list(robust = errors(vcov(robust)), zph = cox.zph(fit)$table[, "chisq"],
                     baseline = rbind(-log(c(zero$surv)), c(zero$std.err / zero$surv)),
                     survival = rbind(c(at$surv), c(at$std.err)), martingale = residuals(fit)[1:20]))
}
found[["cox stanford breslow"]] <- cox("stanford", "breslow")
found[["cox simulated efron"]] <- cox("simulated", "efron")
found[["cox time-varying"]] <- brief(coxph(Surv(t, dead) ~ x + age + tt(age), sets$stanford$rows,
                                           tt = function(x, t, ...) x * log(t), control = tight))

families <- c(exponential = "stanford", weibull = "simulated", lognormal = "stanford", loglogistic = "simulated")
for (family in names(families)) {
  set <- families[[family]]
  d <- sets[[set]]$rows; control <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
  fit <- if (set == "stanford") survreg(Surv(t, dead) ~ x + age, d, dist = family, control = control)
         else survreg(Surv(t, dead) ~ x + age, d, weights = weight, dist = family, control = control)
  # With cluster=, survreg 3.5 leaves the case weights out of the scores. Its residuals can include them.
  if (set == "simulated") fit$var <- crossprod(residuals(fit, "dfbeta", weighted = TRUE, collapse = d$site))
  median <- predict(fit, profiles, type = "quantile", p = 0.5, se.fit = TRUE)
  found[[paste(family, set)]] <- modifyList(brief(fit), list(
    coef = c(coef(fit), if (family != "exponential") log(fit$scale)), median = unname(rbind(median$fit, median$se.fit))))
}

# On the gap clock, time runs from the last visit, and goes on running during a stay.
visits <- simulated("visits")
before <- function(x, running) ave(x, visits$id, FUN = function(own) head(c(0, running(own)), -1))
visits$last <- before(visits$stop * visits$visit, cummax)
visits$count <- pmin(before(visits$visit, cumsum), 2)
repeated <- function(formula) brief(coxph(formula, visits, cluster = id, control = tight))
found[["Andersen-Gill"]] <- repeated(Surv(start, stop, visit) ~ arm + age)
found[["by count"]] <- repeated(Surv(start, stop, visit) ~ arm + age + strata(count))
found[["gap time"]] <- repeated(Surv(start - last, stop - last, visit) ~ arm + age)
found$intensity <- curves(survfit(Surv(start, stop, visit) ~ arm, visits, id = id, robust = TRUE), c(100, 300, 600))$hazard

states <- c("well", "relapsed", "dead")
end <- ifelse(patients$dead == 1, "dead", "censored")
paths <- with(patients, rbind(
  data.frame(id, arm, age, start = 0, stop = relapse, state = "well", to = ifelse(relapsed == 1, "relapsed", end)),
  data.frame(id, arm, age, start = relapse, stop = years, state = "relapsed", to = end)[relapsed == 1, ]))
paths <- transform(paths, state = factor(state, states), to = factor(to, c("censored", states[-1])))
read <- function(fit, part) drop(summary(fit, sets$simulated$times)[[part]])[, match(states, fit$states)]
fit <- survfit(Surv(start, stop, to) ~ 1, paths, id = id, istate = state)
found$occupancy <- list(estimate = read(fit, "pstate"), se = read(fit, "std.err"))
fit <- coxph(Surv(start, stop, to) ~ arm + age, paths, id = id, istate = state, ties = "breslow", control = tight)
curve <- survfit(fit, data.frame(arm = 1, age = 60), stype = 1, ctype = 1)
found[["multi-state cox"]] <- list(
  transitions = lapply(strsplit(colnames(fit$cmap), ":"), function(pair) fit$states[as.integer(pair)]),
  coef = coef(fit), se = errors(fit$var), occupancy = read(curve, "pstate"))

store(found, "survival", "survival")

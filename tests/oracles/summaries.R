# Writes summaries.json: R's survival summaries, splines and offsets, so that the tests need no R.
#   JAXCOST_REFERENCE_DATA=… Rscript tests/oracles/summaries.R
# tests/oracles/r_summaries.py derives the same columns from the same files.
library(survival)
library(splines)

shared <- function(name) read.csv(file.path(Sys.getenv("JAXCOST_REFERENCE_DATA"), paste0(name, ".csv")))
derived <- function(d, t1, hit, g, s, t0 = 0) {
  row <- seq_len(nrow(d))
  cbind(d, t0 = t0, t1 = t1, hit = as.integer(hit), g = g, s = s, one = 1, n = 1 + row %% 3,
        w = 0.5 + (row %% 7) / 4, centre = row %% 45)
}
heart <- read.csv("jaxcost/datasets/stanford_heart.csv")
heart$days <- heart$days + 1
heart$cause <- ifelse(heart$transplanted == 1, 1, 2 * heart$dead)
heart$first <- ifelse(heart$transplanted == 1, heart$wait + 0.5, heart$days)
sets <- list(
  stanford = with(heart, derived(heart, days, dead, (age > 44) + (age > 50), surgery)),
  late = with(heart, derived(heart, days, dead, surgery, age > 48, (id %% 4 == 0) * floor(days / 3))),
  bc = with(d <- shared("bc"), derived(d, recyrs, censrec, group, seq_along(group) %% 4)),
  jasa = with(d <- shared("jasa"), derived(d, futime, fustat, surgery, age > 48)),
  ebmt3 = with(d <- shared("ebmt3"), derived(d, rfstime, rfsstat, dissub, tcd)),
  heart = with(d <- shared("heart"), derived(d, stop, event, surgery, transplant, start))
)
horizons <- c(stanford = 700, late = 700, bc = 5, jasa = 1000, ebmt3 = 1825, heart = 1000)
probabilities <- c(0.1, 0.25, 0.5, 0.75)

summaries <- function(set, weights) {
  d <- sets[[set]]; d$weight <- d[[weights]]; horizon <- horizons[[set]]
  # survfit and survdiff take counts as people only if the rows are repeated.
  if (weights == "n") { d <- d[rep(seq_len(nrow(d)), d$n), ]; d$weight <- 1 }
  late <- any(d$t0 > 0); robust <- weights == "w"
  d$y <- if (late) Surv(d$t0, d$t1, d$hit) else Surv(d$t1, d$hit)
  fit <- if (robust) survfit(y ~ g, d, weights = weight, cluster = centre, id = seq_len(nrow(d)), conf.type = "log-log")
         else survfit(y ~ g, d, conf.type = "log-log", robust = FALSE)
  q <- quantile(fit, probabilities)
  # Where a pointwise limit rises again, quantile() sorts its heights. We take its first crossing.
  if (robust) q$lower <- t(sapply(seq_along(fit$strata), function(g) sapply(probabilities, function(p)
    fit[g]$time[which(fit[g]$lower <= 1 - p)[1]])))
  means <- summary(fit, rmean = horizon)$table
  times <- horizon * c(0, 0.2, 0.5, 1)
  test <- function(formula) {
    if (robust) return(coxph(formula, d, weights = weight, cluster = centre, ties = "breslow")$rscore)
    if (late) coxph(formula, d, ties = "exact", iter.max = 0)$score else survdiff(formula, d)$chisq
  }
  list(set = set, weights = weights, horizon = horizon, times = times,
       quantile = c(t(q$quantile)), lower = c(t(q$lower)), upper = c(t(q$upper)),
       mean = unname(means[, "rmean"]), mean_se = if (!robust) unname(means[, "se(rmean)"]),
       at_risk = if (!late) summary(fit, times, extend = TRUE)$n.risk,
       log_rank = c(test(y ~ factor(g)), test(y ~ factor(g) + strata(s))))
}
grid <- expand.grid(set = names(sets), weights = c("one", "n", "w"), stringsAsFactors = FALSE)
grid <- grid[!(grid$weights == "n" & grid$set %in% c("late", "heart")), ]  # Exact ties are too slow.
curves <- lapply(seq_len(nrow(grid)), function(i) do.call(summaries, as.list(grid[i, ])))

incidence <- function(set, weights) {
  d <- sets[[set]]; d$weight <- d[[weights]]; d$row <- seq_len(nrow(d))
  if (set == "ebmt3") { d$cause <- ifelse(d$prstat == 1, 1, 2 * d$rfsstat); d$first <- d$prtime }
  fit <- survfit(Surv(first, factor(cause, 0:2)) ~ g, d, weights = weight, id = row)
  at <- summary(fit, c(20, 40, 80))
  in_order <- function(x) c(aperm(array(x[, 2:3], c(3, 3, 2)), c(1, 3, 2)))  # By group, cause, time.
  list(set = set, weights = weights, estimate = in_order(at$pstate), se = in_order(at$std.err))
}
incidences <- list(incidence("stanford", "one"), incidence("stanford", "w"), incidence("ebmt3", "one"))

d <- sets$late; d$z <- d$w; new <- data.frame(age = c(5, 45, 70), z = c(0.5, 1, 2), surgery = 0)
control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
cox <- function(terms, robust) {
  formula <- as.formula(paste("Surv(t0, t1, hit) ~", terms))
  fit <- coxph(formula, d, control = control, model = TRUE)
  errors <- if (robust) coxph(formula, d, control = control, cluster = centre) else fit
  at <- summary(survfit(fit, new), c(30, 300))
  list(terms = terms, robust = robust, coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(errors)))),
       loglik = fit$loglik[2], survival = c(at$surv), survival_se = c(at$std.err),
       martingale = unname(residuals(fit)[1:8]), zph = cox.zph(fit)$table["GLOBAL", "chisq"])
}
coxes <- list(cox("ns(age, df=3) + offset(log(z))", FALSE), cox("ns(age, df=3) + offset(log(z))", TRUE),
              cox("surgery + offset(age/30) + offset(log(z)) + z", FALSE))

aft <- lapply(c("weibull", "lognormal"), function(family) {
  fit <- survreg(Surv(t1, hit) ~ ns(age, 2) + offset(log(z)), d, dist = family,
                 control = survreg.control(rel.tolerance = 1e-13, maxiter = 100))
  # predict.survreg drops the offset of new data, so it is added here.
  eta <- cbind(1, predict(ns(d$age, 2), new$age)) %*% coef(fit) + log(new$z)
  list(family = family, coef = unname(c(coef(fit), log(fit$scale))), se = unname(sqrt(diag(vcov(fit)))),
       loglik = fit$loglik[2], median = c(qsurvreg(0.5, eta, fit$scale, family)))
})

families <- list(linear = gaussian(), gamma = Gamma("log"), poisson = quasipoisson())
glms <- lapply(names(families), function(model) {
  fit <- glm(days ~ age + offset(log(z)), families[[model]], d, control = glm.control(1e-15, 500))
  list(model = model, coef = unname(coef(fit)), predicted = unname(predict(fit, new, type = "response")),
       average = mean(fitted(fit)))
})

terms <- c("ns(age)", "ns(age, 2)", "ns(age, df=3)", "splines::ns(age, df=6)", "ns(age, knots=c(40, 50))",
           "ns(log(age), df=4, Boundary.knots=c(3, 4))")
splines <- lapply(terms, function(term) list(term = term, basis = c(t(predict(
  eval(str2lang(term), d), if (grepl("log", term)) log(new$age) else new$age)))))

json <- function(x) jsonlite::toJSON(x, digits = I(11), auto_unbox = TRUE, null = "null", na = "null")
lines <- function(cases) paste0("[\n", paste(sapply(cases, json), collapse = ",\n"), "\n]")
parts <- list(curves = curves, incidence = incidences, cox = coxes, aft = aft, glm = glms, splines = splines)
writeLines(sprintf('{"survival": "%s",\n%s}', packageVersion("survival"),
                   paste0('"', names(parts), '": ', sapply(parts, lines), collapse = ",\n")),
           "tests/oracles/summaries.json")

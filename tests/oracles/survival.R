# Writes survival.json: the answers of R's survival package, so that the tests need no R.
#   JAXCOST_REFERENCE_DATA=… Rscript tests/oracles/survival.R
# tests/oracles/r_survival.py derives the same columns from the same files.
library(survival)

control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)
read <- function(name, start, stop, event, group) {
  d <- read.csv(file.path(Sys.getenv("JAXCOST_REFERENCE_DATA"), paste0(name, ".csv")))
  d$t0 <- d[[start]]; d$t1 <- d[[stop]]; d$hit <- as.integer(d[[event]] == 1); d$s <- group(d)
  d$span <- d$t1 - d$t0; d$row <- seq_len(nrow(d)); d$w <- 0.5 + (d$row %% 7) / 4; d$one <- 1
  d
}
sets <- list(
  heart = list(read("heart", "start", "stop", "event", function(d) d$surgery),
               c("age", "year", "transplant")),
  cgd = list(read("cgd", "tstart", "tstop", "status", function(d) d$inherit),
             c("age", "treat", "steroids")),
  readmission = list(read("readmission", "t.start", "t.stop", "event", function(d) d$sex),
                     c("enum", "chemo", "dukes")),
  hfactioncpx12 = list(read("hfactioncpx12", "entry", "time", "status", function(d) d$id %% 3),
                       c("trt", "Count1"))
)
model <- function(left, terms) as.formula(paste(left, "~", paste(terms, collapse = "+")))
some <- function(x) unname(x[unique(round(seq(1, length(x), length.out = 12)))])
digest <- function(x) c(some(x), sum(x^2))

cox_case <- function(name, ties, strata, weighted, delayed, varying) {
  d <- sets[[name]][[1]]; terms <- sets[[name]][[2]]; first <- terms[1]
  d$cw <- if (weighted) d$w else d$one
  if (!delayed) { d$t0 <- 0; d$t1 <- d$span }
  y <- aeqSurv(Surv(d$t0, d$t1, d$hit)); d$t0 <- y[, 1]; d$t1 <- y[, 2]
  left <- if (delayed) "Surv(t0, t1, hit)" else "Surv(t1, hit)"
  layers <- if (strata) "strata(s)"
  times <- unname(quantile(d$t1[d$hit == 1], c(0.2, 0.5, 0.7), type = 1))
  if (varying) {
    # tt() gives no curves or residuals by row, so split the rows at every event time.
    left <- "Surv(t0, t1, hit)"; terms <- c(terms, "by_log")
    d <- survSplit(Surv(t0, t1, hit) ~ ., d, cut = unique(d$t1[d$hit == 1]))
    d$by_log <- d[[first]] * log(d$t1)
  }
  formula <- model(left, c(terms, layers))
  fit <- coxph(formula, d, weights = cw, ties = ties, robust = FALSE, control = control, x = TRUE, model = TRUE)
  robust <- coxph(formula, d, weights = cw, ties = ties, cluster = id, control = control, init = coef(fit))
  zero <- d[1, ]
  for (term in terms) zero[[term]] <- if (is.character(d[[term]])) sort(unique(d[[term]]))[1] else 0
  curve <- summary(survfit(fit, newdata = zero[terms]), times = times, extend = TRUE)
  schoenfeld <- as.matrix(residuals(fit, "schoenfeld"))
  list(name = name, ties = ties, strata = strata, weighted = weighted, delayed = delayed, varying = varying,
       coef = unname(coef(fit)), loglik = fit$loglik, se = unname(sqrt(diag(vcov(fit)))),
       robust = unname(sqrt(diag(vcov(robust)))), score = fit$score, times = times,
       baseline = -log(c(curve$surv)), baseline_se = c(curve$std.err / curve$surv),
       martingale = digest(rowsum(residuals(fit), d$row)[, 1]),
       schoenfeld = unname(apply(schoenfeld, 2, function(x) digest(sort(x)))),
       zph = if (!varying) unname(cox.zph(fit)$table[, "chisq"]))
}
yes_no <- c(FALSE, TRUE)
grid <- expand.grid(ties = c("efron", "breslow"), weighted = yes_no, strata = yes_no, delayed = yes_no,
                    varying = yes_no, name = names(sets), stringsAsFactors = FALSE)
cox <- lapply(seq_len(nrow(grid)), function(i) do.call(cox_case, as.list(grid[i, ])))

cgd <- sets$cgd[[1]]
brief <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), loglik = fit$loglik[2])
simple <- coxph(Surv(t0, t1, hit) ~ age + treat, cgd, control = control)
larger <- coxph(Surv(t0, t1, hit) ~ age * treat + hos.cat, cgd, control = control, cluster = id)
profile <- summary(survfit(simple, data.frame(age = c(5, 30), treat = c("placebo", "rIFN-g"))), times = c(100, 300))
zph <- function(transform) unname(cox.zph(simple, transform)$table[, "chisq"])
more <- list(
  tt = brief(coxph(Surv(t0, t1, hit) ~ age + steroids + tt(age) + tt(steroids), cgd, cluster = id, control = control,
                   tt = list(function(x, t, ...) x * log(t), function(x, t, ...) x * sqrt(t + 20)))),
  by_stratum = brief(coxph(Surv(t0, t1, hit) ~ (age + height):strata(s) + strata(s), cgd, control = control)),
  spline = brief(coxph(Surv(t0, t1, hit) ~ splines::bs(age, df = 4), cgd, control = control)),
  larger = c(brief(larger), list(tests = c(2 * diff(larger$loglik), larger$wald.test, larger$score, larger$rscore))),
  simple = brief(simple), survival = c(profile$surv), survival_se = c(profile$std.err),
  zph = list(rank = zph("rank"), log = zph("log"), identity = zph("identity")),
  scaled = unname(apply(residuals(simple, "scaledsch"), 2, function(x) digest(sort(x))))
)

curve_case <- function(delayed, robust) {
  formula <- model(if (delayed) "Surv(t0, t1, hit)" else "Surv(span, hit)", "treat")
  fit <- if (robust) survfit(formula, cgd, weights = w, cluster = id, robust = TRUE, conf.type = "log-log")
         else survfit(formula, cgd, conf.type = "log-log")
  at <- summary(fit, times = c(100, 200, 300))
  list(delayed = delayed, robust = robust, survival = at$surv, se = at$std.err, lower = at$lower,
       upper = at$upper, hazard = at$cumhaz, hazard_se = at$std.chaz)
}
curves <- list(curve_case(FALSE, FALSE), curve_case(TRUE, FALSE), curve_case(FALSE, TRUE), curve_case(TRUE, TRUE))

survreg_case <- function(name, family) {
  d <- sets[[name]][[1]]; formula <- model("Surv(span, hit)", sets[[name]][[2]])
  tight <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
  fit <- survreg(formula, d, dist = family, weights = w, control = tight)
  robust <- survreg(formula, d, dist = family, cluster = id, control = tight)
  median <- predict(fit, d[1:2, ], type = "quantile", p = 0.5, se.fit = TRUE)
  list(name = name, family = family, coef = unname(c(coef(fit), if (family != "exponential") log(fit$scale))),
       se = unname(sqrt(diag(vcov(fit)))), loglik = fit$loglik[2], aic = AIC(fit),
       robust = unname(sqrt(diag(vcov(robust)))), median = unname(median$fit), median_se = unname(median$se.fit))
}
grid <- expand.grid(name = names(sets), family = c("exponential", "weibull", "lognormal", "loglogistic"),
                    stringsAsFactors = FALSE)
parametric <- lapply(seq_len(nrow(grid)), function(i) do.call(survreg_case, as.list(grid[i, ])))

json <- function(x) jsonlite::toJSON(x, digits = I(11), auto_unbox = TRUE, null = "null")
lines <- function(cases) paste0("[\n", paste(sapply(cases, json), collapse = ",\n"), "\n]")
writeLines(sprintf('{"survival": "%s",\n"cox": %s,\n"more": %s,\n"curves": %s,\n"parametric": %s}',
                   packageVersion("survival"), lines(cox), json(more), lines(curves), lines(parametric)),
           "tests/oracles/survival.json")

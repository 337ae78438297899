# Writes states.json: the answers of R's survival package for multi-state models.
#   JAXCOST_REFERENCE_DATA=… Rscript tests/oracles/states.R
library(survival)
folder <- Sys.getenv("JAXCOST_REFERENCE_DATA")

e <- read.csv(file.path(folder, "ebmt3.csv"))
end <- ifelse(e$rfsstat == 1, "failed", "censor")
ebmt3 <- rbind(
  data.frame(e, start = 0, stop = ifelse(e$prstat == 1, e$prtime, e$rfstime), state = "transplanted",
             to = ifelse(e$prstat == 1, "recovered", end)),
  data.frame(e, start = e$prtime, stop = e$rfstime, state = "recovered", to = end)[e$prstat == 1, ])
ebmt3$to <- factor(ebmt3$to, c("censor", "recovered", "failed"))
ebmt3$x <- as.numeric(ebmt3$tcd == "TCD")
ebmt3$z <- as.numeric(ebmt3$age == ">40")

p <- read.csv(file.path(folder, "prothr.csv"))
p <- p[order(p$id, p$Tstart, p$Tstop, -p$status), ]
p <- p[!duplicated(p[c("id", "Tstart", "Tstop")]), ]
# survfit refuses sojourns of length zero, so each lasts a moment: less than the day between times.
prothr <- with(p, data.frame(id, start = Tstart, stop = Tstop + 0.001 * (Tstart == Tstop), state = from,
  to = factor(to * status, 0:3), x = as.numeric(treat == "Placebo"), z = id %% 3))

answers <- function(d, states) {
  d$state <- factor(d$state, states)
  times <- c(30, 365, 1000, 2000) + 0.5
  read <- function(fit, part) {
    found <- drop(summary(fit, times = times)[[part]])
    found[, match(states, fit$states)]
  }
  plain <- survfit(Surv(start, stop, to) ~ 1, d, id = id, istate = state)
  # Only when asked for the influence does survfit 3.5 count the error of the initial distribution.
  whole <- survfit(Surv(start, stop, to) ~ 1, d, id = id, istate = state, influence = TRUE)
  first <- as.numeric(states == states[1])
  later <- survfit(Surv(start, stop, to) ~ 1, d, id = id, istate = state, start.time = 20.5,
                   p0 = first[match(plain$states, states)])
  found <- list(occupancy = read(plain, "pstate"), se = read(whole, "std.err"),
                se_given_start = read(plain, "std.err"), start = unname(plain$p0[states]),
                later = read(later, "pstate"))
  for (ties in c("breslow", "efron")) {
    # Naming any ties makes a multi-state coxph 3.5 use Breslow's.
    model <- do.call(coxph, c(list(Surv(start, stop, to) ~ x + z, d, id = d$id, istate = d$state,
      control = coxph.control(eps = 1e-11, iter.max = 50)), if (ties == "breslow") list(ties = ties)))
    curve <- function(stype) read(survfit(model, data.frame(x = 1, z = 1), stype = stype, ctype = 1), "pstate")
    pairs <- sapply(strsplit(colnames(model$cmap), ":"), function(k) paste(model$states[as.integer(k)], collapse = " "))
    found[[ties]] <- list(transitions = pairs, coefficients = unname(coef(model)),
                          robust = unname(sqrt(diag(model$var))), se = unname(sqrt(diag(model$naive.var))),
                          product = curve(1), exponential = curve(2))
  }
  found
}
cat(jsonlite::toJSON(list(ebmt3 = answers(ebmt3, c("transplanted", "recovered", "failed")),
                          prothr = answers(prothr, c("1", "2", "3"))), digits = 12),
    "\n", file = "tests/oracles/states.json")

# Writes the simulated data. The answers depend on the stored files, and not on this stream of
# random numbers. After running this, run all the other scripts too.
source("tests/oracles/against_r/common.R")
set.seed(1)
keep <- function(d, name) write.csv(d, file.path(folder, paste0("simulated_", name, ".csv")),
                                    row.names = FALSE, quote = FALSE, na = "")

# A trial with relapse, death and yearly costs. A quarter are cured, and the old are censored sooner.
# Times are in hundredths of a year, so that deaths tie with each other and with censorings.
n <- 400
rounded <- function(years) ceiling(100 * years) / 100
d <- data.frame(id = 1:n, arm = 0:1, age = round(rnorm(n, 62, 8)), male = rbinom(n, 1, 0.5),
                site = sample(50, n, TRUE), weight = round(runif(n, 0.5, 2), 2))
pace <- exp(0.4 * d$arm - 0.02 * (d$age - 62))
relapse <- rounded(rweibull(n, 1.3, 2 * pace))
death <- rounded(rweibull(n, 1.4, 3 * pace))
death <- ifelse(relapse < death, round(relapse + rounded(rexp(n, 1.2)), 2), death)
cured <- runif(n) < 0.25
relapse[cured] <- death[cured] <- Inf
censoring <- rounded(pmin(runif(n, 5, 10), rexp(n, 0.08 * exp(0.04 * (d$age - 62)))))
d$years <- pmin(death, censoring)
d$dead <- 1 * (death <= censoring)
d$entry <- ifelse(runif(n) < 0.3, floor(50 * runif(n) * d$years) / 100, 0)
d$relapsed <- 1 * (relapse < d$years)
d$relapse <- pmin(relapse, d$years)
rate <- rgamma(n, 3, 3) * 2000 * exp(0.3 * d$arm + 0.01 * (d$age - 62))
for (year in 1:4) {
  lived <- pmin(pmax(d$years - year + 1, 0), 1)
  d[[paste0("cost", year)]] <- round(rate * lived * rgamma(n, 4, 4) * (runif(n) < 0.7))
}
keep(d, "patients")

# Repeat visits, as start-stop rows in days. Some visits lead to a stay, which is a hole.
keep(do.call(rbind, lapply(1:150, function(id) {
  arm <- id %% 2; age <- round(rnorm(1, 62, 8)); end <- sample(300:900, 1)
  scale <- 250 * exp(0.4 * arm - 0.02 * (age - 62)) / rgamma(1, 4, 4)
  rows <- NULL; start <- 0
  while (start < end) {
    stop <- start + ceiling(rweibull(1, 1.2, scale))
    rows <- rbind(rows, data.frame(id, arm, age, start, stop = min(stop, end), visit = 1 * (stop < end)))
    start <- stop + if (runif(1) < 0.3 && stop + 20 < end) sample(14, 1) else 0
  }
  rows
})), "visits")

# Questionnaires at 0, 6 and 12 months. The ill stop answering in one arm, and the well in the other.
n <- 240
arm <- rep(0:1, n / 2); age <- round(rnorm(n, 62, 8)); health <- rnorm(n); trend <- rnorm(n)
gone <- rep(FALSE, n); rows <- NULL
for (month in c(0, 6, 12)) {
  now <- health + rnorm(n, 0, 0.5)
  utility <- round(plogis(0.7 + 0.6 * now - 0.01 * (age - 62) + 0.3 * arm * (month > 0)), 3)
  cost <- round(exp(6.5 - 0.4 * now + 0.3 * arm * (month > 0) + 0.03 * trend * month + rnorm(n, 0, 0.2)))
  rows <- rbind(rows, data.frame(id = 1:n, arm, age, month, utility = ifelse(gone, NA, utility),
                                 cost = ifelse(gone, NA, cost)))
  gone <- gone | runif(n) < plogis(-1.7 + 0.8 * now * (1 - 2 * arm))
}
keep(rows[order(rows$id), ], "questionnaires")

# R's side of benchmarks/survival.py: Rscript peers.R CASE FOLDER [COUNT]. Prints one JSON line a peer.
suppressMessages(library(survival))
arguments <- commandArgs(TRUE); count <- as.integer(arguments[3])
columns <- readLines(file.path(arguments[2], "columns.txt"))
path <- file.path(arguments[2], "table.bin")
d <- as.data.frame(matrix(readBin(path, "double", file.size(path) / 8), ncol = length(columns), dimnames = list(NULL, columns)))
covariates <- setdiff(columns, c("id", "entry", "exit", "event"))
model <- function(...) reformulate(c(covariates, ...), "Surv(entry, exit, event)")
say <- function(peer, run) {
  seconds <- system.time(answer <- run())[["elapsed"]]
  cat(jsonlite::toJSON(list(peer = peer, seconds = seconds, answer = unname(answer)), digits = NA, auto_unbox = TRUE), "\n")
}
with_errors <- function(fit) c(coef(fit), sqrt(diag(vcov(fit))))
set.seed(1)
control <- coxph.control()

if (arguments[1] == "study") say("R coxph.fit", function() {
  draws <- replicate(count, {
    x <- cbind(rnorm(200), runif(200) < 0.5)
    life <- rexp(200) * exp(-drop(x %*% c(0.5, -0.5))); lost <- runif(200, 0, 3)
    y <- cbind(pmin(life, lost), life <= lost)
    coxph.fit(x, y, NULL, NULL, NULL, control, NULL, "breslow", NULL, resid = FALSE)$coefficients
  })
  c(rowMeans(draws), apply(draws, 1, sd))
})

if (arguments[1] == "large") {
  say("R coxph", function() with_errors(coxph(model("cluster(id)"), d)))
  suppressMessages(library(mets))
  say("R mets phreg (Breslow only)", function() with_errors(phreg(model("cluster(id)"), d)))
}

if (arguments[1] == "bootstrap") {
  x <- as.matrix(d[covariates]); y <- cbind(d$entry, d$exit, d$event); subject <- match(d$id, unique(d$id))
  fit <- function(rows, weights, init) agreg.fit(x[rows, ], y[rows, ], NULL, NULL, init, control, weights[rows], "efron", NULL, resid = FALSE)$coefficients
  resample <- function(refit) apply(replicate(count, refit(tabulate(sample.int(max(subject), replace = TRUE), max(subject))[subject])), 1, sd)
  start <- fit(TRUE, rep(1, nrow(d)), NULL)
  say("R agreg.fit", function() resample(function(weights) fit(weights > 0, weights, start)))
  suppressMessages(library(mets))
  say("R mets phreg", function() resample(function(weights) coef(phreg(model(), d[rep(seq_len(nrow(d)), weights), ], beta = start, no.var = 1))))
}

if (arguments[1] == "varying") say("R tt()", function()
  with_errors(coxph(model(sprintf("tt(%s)", covariates), "cluster(id)"), d, tt = function(x, t, ...) x * log(t))))

# What the scripts in this folder share. Run each from the root of the repository.
folder <- "tests/oracles/against_r"
simulated <- function(name) read.csv(file.path(folder, paste0("simulated_", name, ".csv")))
errors <- function(covariance) sqrt(diag(as.matrix(covariance)))
brief <- function(fit) list(coef = coef(fit), se = errors(vcov(fit)), loglik = c(logLik(fit)))

# One answer a line, after the versions that gave them.
store <- function(answers, name, packages) {
  versions <- sapply(c("base", packages), function(x) format(packageVersion(x)), simplify = FALSE)
  answers <- c(list(versions = versions), answers)
  json <- sapply(answers, jsonlite::toJSON, digits = I(11), auto_unbox = TRUE)
  writeLines(paste0("{", paste0('"', names(answers), '": ', json, collapse = ",\n"), "}"),
             file.path(folder, paste0(name, ".json")))
}

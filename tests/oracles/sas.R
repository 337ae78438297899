# Writes costs.sas7bdat, a table of made-up values: Rscript tests/oracles/sas.R
table <- data.frame(
  id = c("007", "7", "8"),
  entry = as.Date(c("2011-03-31", "2011-04-02", "2012-01-15")),
  cost = c(9000.5, 0, NA)
)
haven::write_sas(table, "tests/oracles/costs.sas7bdat")

# Writes the files that tests/tables/formats/statistical/test_r_files.py reads. Run it in this folder.
x <- data.frame(
  id = 1:4,
  text = c("Zoë", NA, iconv("Größe", "UTF-8", "latin1"), "NA"),
  coded = as.character(c(100000L, NA, 7L, 8L)),
  arm = factor(c("new", "usual", NA, "new"), levels = c("usual", "spare", "new")),
  dead = c(TRUE, FALSE, NA, TRUE),
  count = c(2L, NA, 0L, -1L),
  cost = c(9000.5, NA, NaN, -20.1),
  entry = as.Date(c("2011-03-31", NA, "1959-12-31", "2012-02-29")),
  seen = as.POSIXct(c("2011-04-01 01:30", NA, "2011-04-02 00:00", "2012-03-10 23:00"), tz = "Asia/Tokyo"),
  weeks = as.difftime(c(2, NA, 0.5, 52), units = "weeks"),
  hours = as.difftime(c(36, NA, 0, 6), units = "hours"),
  long = bit64::as.integer64(c("123456789012345678", NA, "123456789012345679", "1"))
)
x$status <- haven::labelled_spss(c(1, 2, 9, 2), c(alive = 1, dead = 2), na_values = 9)
saveRDS(x, "frame.rds")

trial <- data.table::data.table(
  t = as.difftime(c(3, 5, 8), units = "days"),
  d = c(1, 0, 1),
  local = as.POSIXct(c(0, 1, 2) * 86400, origin = "1970-01-01"),
  nested = list(1:2, "a", NULL),
  stay = lubridate::ddays(1:3),
  period = lubridate::days(1:3)
)
other <- tibble::tibble(t = 1, d = 1, outcome = survival::Surv(1, 1))
save(trial, other, file = "frames.RData", compress = "xz")

rows <- data.frame(t = c(1.5, 2, 3), d = c(1, 0, NA), note = c('a "b" c', "x, y", ""))
write.table(rows, "table.txt")

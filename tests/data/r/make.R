# Writes the R files of test_data_other_programs.py, from invented values.
birds <- data.frame(
  ch = c("0101", "1100", "1011"),
  sex = factor(c("m", NA, "fé"), levels = c("m", "fé")),
  brood = c(3L, NA, 5L),
  adult = c(TRUE, FALSE, NA)
)
saveRDS(birds, "birds.rds")
saveRDS(birds, "birds-ascii.rds", ascii = TRUE, compress = FALSE)
save(birds, file = "birds.rda", compress = "bzip2", version = 2)
captures <- data.frame(
  id = c("a", "a", "b", "b"),
  day = as.Date(c("2020-05-01", "2020-05-11", "2020-05-01", "2020-05-04")),
  moment = as.POSIXct(paste(c("2020-05-01", "2020-05-11", "2020-05-01", "2020-05-04"), "22:30"), tz = "America/Denver")
)
y <- rbind(c(0, 1, 0, 1), c(1, 1, 0, 0), c(1, 0, 1, 1))
named <- `dimnames<-`(y, list(c("a", "b", "c"), 2001:2004))
processed <- list(data = birds, model = "CJS", time.intervals = c(1, 2, 1))
trapped <- structure(array(c(y[, 1:3], 1, 0, -1), c(3, 4, 1)), class = "capthist", covariates = birds["sex"])
hostile <- function() stop("This must not run.")
save(captures, y, named, processed, trapped, hostile, file = "several.RData", compress = "xz")

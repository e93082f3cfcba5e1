# usage: Rscript mice.R METHOD NOMINAL FILE...
# Imputes each file with mice's defaults of five imputations and five iterations. Writes the
# stacked copies over the file, and prints the CPU seconds of each call.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(mice))
nominal_names <- strsplit(arguments[2], " ")[[1]]
for (file in arguments[-(1:2)]) {
  sample <- read.csv(file)
  for (name in nominal_names) sample[[name]] <- factor(sample[[name]])
  set.seed(as.integer(sub(".csv", "", basename(file))))
  used <- system.time(
    fit <- suppressWarnings(mice(sample, method = arguments[1], printFlag = FALSE))
  )
  write.csv(complete(fit, "long")[names(sample)], file, row.names = FALSE)
  cat(used[["user.self"]] + used[["sys.self"]], "\n")
}

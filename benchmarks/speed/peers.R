# usage: Rscript peers.R PEER FOLDER MIN_LEAF
# Reads train.csv (with the target y), test.csv and factors.txt. Prints the seconds to fit and to
# predict the sample's rows, and writes the predictions for the test rows to predicted.txt.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
setwd(arguments[2])
suppressMessages(library(peer, character.only = TRUE))
set.seed(1)

sample <- read.csv("train.csv")
both <- rbind(sample, read.csv("test.csv"))
factors <- readLines("factors.txt")
if (peer == "ranger") {
  # It takes no missing value, so a gap becomes a value below all others.
  for (name in setdiff(names(both), "y")) both[[name]][is.na(both[[name]])] <- -1e9
} else if (peer != "rpart") {
  both <- sample
  # mice stops on singular systems unless the numbers are of like size.
  for (name in setdiff(names(both), c(factors, "y"))) both[[name]] <- as.numeric(scale(both[[name]]))
  both <- Filter(function(column) length(unique(na.omit(column))) > 1, both)
}
for (name in intersect(factors, names(both))) both[[name]] <- factor(both[[name]])
test <- both[-seq_len(nrow(sample)), ]
sample <- both[seq_len(nrow(sample)), ]
classes <- is.factor(sample$y)
train <- sample[!is.na(sample$y), ]
# A forest method needs the respondents' propensities, or the nonrespondents' values.
wanted <- if (peer != "ranger") sample else sample[if (classes) sample$y == 1 else is.na(sample$y), ]
x <- setdiff(names(sample), "y")

fit_and_predictor <- switch(peer,
  ranger = function() {
    fit <- ranger(
      x = train[x], y = train$y, num.trees = 500, mtry = length(x) %/% 3 + 1, min.node.size = 10,
      probability = classes, oob.error = FALSE, num.threads = 1, verbose = FALSE
    )
    function(rows) predict(fit, rows, num.threads = 1)$predictions
  },
  rpart = function() {
    fit <- rpart(y ~ ., train, minbucket = as.integer(arguments[3]), xval = 0, maxcompete = 0)
    function(rows) predict(fit, rows)
  },
  mice = function() {
    fit <- suppressWarnings(mice(sample, m = 5, maxit = 5, printFlag = FALSE))
    function(rows) rowMeans(sapply(1:5, function(k) complete(fit, k)$y))
  },
  Amelia = function() {
    nominal <- names(Filter(is.factor, sample))
    fit <- amelia(sample, m = 5, noms = nominal, empri = 5, p2s = 0, incheck = FALSE)
    function(rows) rowMeans(sapply(fit$imputations, function(completed) completed$y))
  }
)
# A short job runs three times, so that R's own first-call costs do not count against it.
seconds <- Inf
for (run in 1:3) {
  seconds <- min(seconds, system.time({
    predictor <- fit_and_predictor()
    predictor(wanted)
  })[["elapsed"]])
  if (seconds > 2) break
}
predicted <- as.matrix(predictor(test))
write(predicted[, ncol(predicted)], "predicted.txt", ncolumns = 1)
cat(seconds)

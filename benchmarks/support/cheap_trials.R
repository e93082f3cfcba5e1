# The design of cheap_trials.py in SimDesign, on two cores. The argument is the number of trials.
library(SimDesign)

generate <- function(condition, fixed_objects) {
  x <- rnorm(condition$n)
  y <- condition$rho * x + sqrt(1 - condition$rho^2) * rnorm(condition$n)
  y[runif(condition$n) < 2 * condition$rate * plogis(x)] <- NA
  list(x = x, y = y)
}

analyse <- function(condition, dat, fixed_objects) {
  seen <- !is.na(dat$y)
  y <- dat$y[seen]
  centred <- dat$x[seen] - mean(dat$x[seen])
  slope <- sum(centred * y) / sum(centred^2)
  residuals <- y - mean(y) - slope * centred
  variance <- sum(residuals^2) / (length(y) - 2) / length(y) + slope^2 * var(dat$x) / condition$n
  c(mean = mean(y), regression = mean(y) + slope * (mean(dat$x) - mean(dat$x[seen])),
    mean_se = sd(y) / sqrt(length(y)), regression_se = sqrt(variance))
}

summarise <- function(condition, results, fixed_objects) {
  estimates <- as.matrix(results[, 1:2])
  c(bias = bias(estimates, 0), rmse = RMSE(estimates, 0),
    coverage = colMeans(abs(estimates) < 1.96 * as.matrix(results[, 3:4])))
}

design <- createDesign(rho = c(0, 0.3, 0.6, 0.9), rate = c(0.1, 0.2, 0.3), n = c(100, 400))
found <- runSimulation(design, as.integer(commandArgs(TRUE)[1]), generate, analyse, summarise,
                       parallel = TRUE, ncores = 2, verbose = FALSE)
write.csv(found, "simdesign.csv")

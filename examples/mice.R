# R's mice as an imputer. `method` is any of its own, such as "norm", "pmm" or "cart".
fill <- function(frame, method = "pmm", m = 5) {
  mice::mice(frame, m = m, method = method, printFlag = FALSE)
}

# Rscript gstat.R JOB NUMBER...
# Reads data.csv and targets.csv, and writes result.csv. Each job prepares and returns the call to time.
suppressPackageStartupMessages({
  library(sp)
  library(spacetime)
  library(gstat)
})
arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.numeric(arguments[-1])
data <- read.csv("data.csv")

kernel <- function(name, values) vgm(values[2], name, values[3], values[1])

in_cube <- function(table) SpatialPointsDataFrame(table[c("x", "y", "z")], table["value"])

# Rows are sites by days, with days varying slowest.
on_lattice <- function(table) {
  sites <- SpatialPoints(table[table$day == table$day[1], c("x", "y")])
  STFDF(sites, as.POSIXct("2004-12-31", tz = "UTC") + 86400 * unique(table$day), table["value"])
}

space_time_variogram <- function() {
  lattice <- on_lattice(data)
  function() {
    variogramST(value ~ 1, lattice, tlags = 0:6, cutoff = 300, width = 20, na.omit = FALSE, progress = FALSE)["gamma"]
  }
}

scattered_variogram <- function() {
  points <- in_cube(data)
  function() variogram(value ~ 1, points, boundaries = numbers, cutoff = max(numbers))["gamma"]
}

scattered_kriging <- function() {
  points <- in_cube(data)
  targets <- in_cube(read.csv("targets.csv"))
  function() krige(value ~ 1, points, targets, kernel("Exp", numbers), nmax = numbers[4], debug.level = 0)@data
}

space_time_kriging <- function() {
  observed <- as(on_lattice(data), "STSDF")
  targets <- geometry(on_lattice(read.csv("targets.csv")))
  model <- vgmST("productSum", space = kernel("Exp", numbers[1:3]), time = kernel("Sph", numbers[4:6]), k = numbers[7])
  attr(model, "temporal unit") <- "days"
  function() {
    krigeST(value ~ 1, observed, targets, model, nmax = numbers[9], stAni = numbers[8], computeVar = TRUE,
            progress = FALSE)@data
  }
}

product_sum_fit <- function() {
  sample <- with(data, data.frame(np = n_pairs, dist = space_mean_lag, gamma, timelag = time_lag,
                                  spacelag = space_mean_lag, avgDist = space_mean_lag))
  class(sample) <- c("StVariogram", "data.frame")
  start <- vgmST("productSum", space = vgm(10, "Exp", 200, 1), time = vgm(10, "Sph", 2, 1), k = 2)
  function() {
    fitted <- fit.StVariogram(sample, start, fit.method = 6, method = "L-BFGS-B", lower = rep(1e-4, 7),
                              control = list(parscale = c(1, 10, 1, 1, 0.1, 1, 10)))
    data.frame(mse = attr(fitted, "MSE"))
  }
}

# The same rule as `best` in timing.py.
call <- get(arguments[1])()
times <- c()
while (length(times) < 7 && sum(times) < 5) times <- c(times, system.time(result <- call())[["elapsed"]])
write.csv(data.frame(as.list(result), seconds = min(times)), "result.csv", row.names = FALSE)

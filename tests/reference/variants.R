# Writes variants_data.csv and variants_gstat.csv. Run it in this folder: Rscript variants.R
library(gstat)
set.seed(1)
place <- function(n) transform(data.frame(x = runif(n, 0, 100), y = runif(n, 0, 100)), w = sin(x / 15) + y / 50)
data <- transform(place(80), v = 3 + 2 * w + cos(y / 9) + rnorm(80, sd = 0.4), e = runif(80, 0.2, 0.8))
out <- place(12)
model <- vgm(1.5, "Exp", 30, 0.2)
add <- function(name, result) {
  out[[paste0(name, "_estimate")]] <<- result$var1.pred
  out[[paste0(name, "_variance")]] <<- result$var1.var
}
run <- function(formula, ..., with = model) krige(formula, ~ x + y, data, out, with, debug.level = 0, ...)
add("ordinary", run(v ~ 1))
add("nearest", run(v ~ 1, nmax = 15))
add("radius", run(v ~ 1, maxdist = 16, nmin = 5))
add("simple", run(v ~ 1, beta = 4))
add("linear", run(v ~ x + y))
add("quadratic", run(v ~ x + y + I(x^2) + I(x * y) + I(y^2), nmax = 30))
add("external", run(v ~ w, nmax = 20))
add("block", run(v ~ 1, block = c(8, 6)))
add("error", run(v ~ 1, weights = 1 / data$e^2))
add("filtered", run(v ~ 1, with = vgm(1.5, "Exp", 30, Err = 0.2)))
fitted <- gstat(formula = v ~ w, locations = ~ x + y, data = data, model = model)
add("trend", predict(fitted, out, BLUE = TRUE, debug.level = 0))
write.csv(data, "variants_data.csv", row.names = FALSE)
write.csv(out, "variants_gstat.csv", row.names = FALSE)

# Time an installed factorstochvol, with N(0, 1) loadings and the priors of svjax's Priors().
# Arguments: input file, output folder, factors, seed, draws.
library(factorstochvol)
arguments <- commandArgs(trailingOnly = TRUE)
y <- as.matrix(read.table(arguments[1]))

set.seed(as.integer(arguments[4]))
seconds <- system.time(
  fit <- fsvsample(y, factors = as.integer(arguments[3]), draws = as.integer(arguments[5]), burnin = 1000,
                   priorfacloadtype = "normal", priorfacload = 1, priormu = c(0, 100), priorphiidi = c(5, 1.5),
                   priorphifac = c(5, 1.5), runningstore = 0, quiet = TRUE)
)[["elapsed"]]
for (name in c("para", "facload", "logvar")) writeBin(as.vector(fit[[name]]), file.path(arguments[2], name))
cat(seconds, "\n")

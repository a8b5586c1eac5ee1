# Time an installed stochvolTMB, which maximises Laplace's approximation. Arguments: input file, model.
arguments <- commandArgs(trailingOnly = TRUE)
library(stochvolTMB)
y <- scan(arguments[1], quiet = TRUE)
cat(system.time(estimate_parameters(y, model = arguments[2], silent = TRUE))[["elapsed"]], "\n")

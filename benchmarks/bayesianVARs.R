# Time an installed bayesianVARs on a triangular VAR(4) with plain normal priors.
# Arguments: input file, output file, seed, draws and warm-up. The output has a row of doubles for each draw.
library(bayesianVARs)
arguments <- commandArgs(trailingOnly = TRUE)
y <- as.matrix(read.csv(arguments[1]))
counts <- as.integer(arguments[3:5])
lags <- specify_prior_phi(data = y, lags = 4, prior = "normal", normal_sds = 0.2, priormean = 0)
shocks <- specify_prior_sigma(data = y, type = "cholesky", cholesky_U_prior = "normal", cholesky_normal_sds = 1,
                              cholesky_priorphi = c(5, 1.5), quiet = TRUE)

set.seed(counts[1])
seconds <- system.time(
  fit <- bvar(y, lags = 4, draws = counts[2], burnin = counts[3], prior_intercept = 10, prior_phi = lags,
              prior_sigma = shocks, quiet = TRUE)
)[["elapsed"]]
# Each series' phi, each series' sigma, and then each equation's lags and constant.
writeBin(c(rbind(fit$sv_para[2, , ], fit$sv_para[3, , ], matrix(fit$PHI, ncol = counts[2]))), arguments[2])
cat(seconds, "\n")

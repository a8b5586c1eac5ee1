# Time an installed stochvol at its default priors, which are also svjax's.
# Arguments: input file, output file, model, seed, draws, and the dates whose path draws to keep.
library(stochvol)
arguments <- commandArgs(trailingOnly = TRUE)
y <- scan(arguments[1], quiet = TRUE)
model <- arguments[3]
dates <- as.integer(arguments[-(1:5)])
sampler <- switch(model, basic = svsample, t = svtsample, leverage = svlsample, both = svtlsample)
names <- c("mu", "phi", "sigma", if (model %in% c("t", "both")) "nu", if (model %in% c("leverage", "both")) "rho")

set.seed(as.integer(arguments[4]))
keep <- if (length(dates)) "all" else "last"
seconds <- system.time(
  fit <- sampler(y, draws = as.integer(arguments[5]), burnin = 1000, keeptime = keep, quiet = TRUE)
)[["elapsed"]]
draws <- as.matrix(para(fit))[, names]
if (length(dates)) draws <- cbind(draws, as.matrix(latent(fit))[, dates])
write.csv(draws, arguments[2], row.names = FALSE)
cat(seconds, "\n")

# Times TMB's fit of spde.cpp, for run.py.
# Usage: Rscript tmb_peer.R BUILD DATA REPEATS. BUILD holds spde.cpp, and DATA what run.py wrote.
suppressMessages({library(TMB); library(Matrix)})
arguments <- commandArgs(TRUE)
setwd(arguments[1])
invisible(compile("spde.cpp", flags = "-O2", framework = "TMBad", safebounds = FALSE))
dyn.load(dynlib("spde"))
setwd(arguments[2])

names <- c("basis", "mass", "stiffness", "squared")
data <- lapply(setNames(paste0(names, ".mtx"), names), function(x) as(readMM(x), "generalMatrix"))
data <- c(data, list(y = scan("y.txt", quiet = TRUE), with_data = 1L))
start <- log(scan("start.txt", quiet = TRUE))
parameters <- list(log_variance = start[1], log_lengthscale = start[2],
                   field = numeric(ncol(data$basis)), intercept = 0)
for (i in seq_len(as.integer(arguments[3]))) {
  began <- proc.time()[["elapsed"]]
  model <- MakeADFun(data, parameters, random = c("field", "intercept"), DLL = "spde", silent = TRUE)
  model <- normalize(model, flag = "with_data")
  best <- nlminb(model$par, model$fn, model$gr)
  cat(proc.time()[["elapsed"]] - began, exp(best$par), "\n", file = "answers.txt", append = TRUE)
}

# Rscript mmrm.R TASK INPUT OUTPUT: the peer's side of agreement.py and speed.py.
suppressMessages({
  library(jsonlite)
  library(mmrm)
})

long_data <- function(case) {
  data <- as.data.frame(case$data)
  for (name in c("subject", "visit", "group")) data[[name]] <- factor(data[[name]])
  data
}

# mmrm's default stops short of the optimum, which would hide a small disagreement.
fit_tightly <- function(case, ...) {
  mmrm(
    as.formula(case$formula), long_data(case), ...,
    optimizer = "nlminb", optimizer_control = list(rel.tol = 1e-13, iter.max = 2000, eval.max = 4000)
  )
}

fit_or_default <- function(case, ...) {
  tryCatch(
    suppressWarnings(fit_tightly(case, ...)),
    error = function(e) suppressWarnings(mmrm(as.formula(case$formula), long_data(case), ...))
  )
}

answer <- function(case) {
  fits <- list(
    kenward_roger_linear = fit_or_default(case, method = "Kenward-Roger", vcov = "Kenward-Roger-Linear"),
    satterthwaite = fit_or_default(case, method = "Satterthwaite"),
    sandwich = fit_or_default(case, method = "Between-Within", vcov = "Empirical")
  )
  methods <- lapply(fits, function(fit) {
    list(
      estimates = drop(case$rows %*% coef(fit)),
      covariance = unname(case$rows %*% vcov(fit) %*% t(case$rows)),
      df = apply(case$rows, 1, function(row) df_1d(fit, row)$df)
    )
  })
  fit <- fits$satterthwaite
  list(methods = methods, criteria = c(deviance(fit), AIC(fit), BIC(fit)))
}

cpu_seconds <- function(expression) sum(system.time(expression)[c("user.self", "sys.self")])

timings <- function(case) {
  data <- long_data(case)
  formula <- as.formula(case$formula)
  analyse <- function() {
    fit <- mmrm(formula, data, method = "Kenward-Roger", vcov = "Kenward-Roger-Linear")
    df_1d(fit, case$rows[1, ])
  }
  analyse()
  fit <- median(replicate(9, cpu_seconds(analyse())))
  refits <- cpu_seconds(
    coefficients <- sapply(levels(data$subject), function(left_out) {
      coef(mmrm(formula, droplevels(data[data$subject != left_out, ])))
    })
  )
  list(fit = fit, refits = refits, coefficients = unname(t(coefficients)))
}

arguments <- commandArgs(trailingOnly = TRUE)
task <- switch(arguments[1], agreement = answer, speed = timings)
results <- lapply(fromJSON(arguments[2], simplifyDataFrame = FALSE), function(case) {
  tryCatch(task(case), error = function(e) list(error = conditionMessage(e)))
})
write_json(results, arguments[3], digits = NA, auto_unbox = TRUE)

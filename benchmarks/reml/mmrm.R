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

# mmrm stops short of the optimum, which would hide a small disagreement. Newton's steps on its own
# objective finish the search.
optimum <- function(formula, data) {
  fit <- suppressWarnings(mmrm(formula, data))
  theta <- fit$theta_est
  for (step in 1:3) theta <- theta - solve(fit$tmb_object$he(theta), drop(fit$tmb_object$gr(theta)))
  theta
}

answer <- function(case) {
  data <- long_data(case)
  formula <- as.formula(case$formula)
  start <- optimum(formula, data)
  fit_by <- function(...) suppressWarnings(mmrm(formula, data, start = start, ...))
  fits <- list(
    kenward_roger_linear = fit_by(method = "Kenward-Roger", vcov = "Kenward-Roger-Linear"),
    satterthwaite = fit_by(method = "Satterthwaite"),
    sandwich = fit_by(method = "Between-Within", vcov = "Empirical")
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

once <- function(case) {
  list(fit = cpu_seconds(mmrm(as.formula(case$formula), long_data(case))))
}

arguments <- commandArgs(trailingOnly = TRUE)
task <- switch(arguments[1], agreement = answer, speed = timings, once = once)
results <- lapply(fromJSON(arguments[2], simplifyDataFrame = FALSE), function(case) {
  tryCatch(task(case), error = function(e) list(error = conditionMessage(e)))
})
write_json(results, arguments[3], digits = NA, auto_unbox = TRUE)

# Randomization tests in which each draw gives a treatment or an instrument for every row.

# y less the null's effect of the term under study, in the user's units.
under_null <- function(model, hypothesis) model$y - hypothesis$null * model$x[, model$focus]

# 1 or -1, such that the covariance with the instrument rises with `multiple` times the effect.
first_stage_sign <- function(model, side, multiple = 1) {
  if (!side %in% c("greater", "less")) return(1)
  partial <- off_controls(model)
  sign(multiple * sum(partial(exposure(model)) * partial(model$x[, model$focus])))
}

experiment_test <- function(model, test, hypothesis) {
  own_script("the randomization test")
  partial <- off_controls(model)
  u <- c(partial(under_null(model, hypothesis)))
  statistic <- if (is.null(test$variance)) {
    function(draws) covariance_statistic(partial(draws), u, test)
  } else {
    one_by_one(t_statistic(model, u, test$variance))
  }
  direction <- first_stage_sign(model, test$side)
  checked <- function(draws) {
    varies <- colSums(partial(draws)^2) > 1e-18 * colSums(model$weights * draws^2)
    ifelse(varies, direction * statistic(draws), NaN)
  }
  reference <- over_draws(test$draws, length(u), checked)
  resampling_test(checked(as.matrix(exposure(model))), reference, test$side, test$draws$chances)
}

covariance_statistic <- function(z, u, test) {
  covariances <- colSums(z * u)
  if (test$statistic == "covariance") return(covariances)
  residuals <- if (test$statistic == "null_imposed") u else u - t(t(z) * covariances / colSums(z^2))
  scores <- z * residuals
  if (!is.null(test$clusters)) scores <- rowsum(scores, test$clusters)
  variances <- colSums(scores^2)
  covariances / sqrt(variances * (variances > 1e-14 * covariances^2))
}

# The t of a draw in the regression of u on it and the controls.
t_statistic <- function(model, u, variance) {
  controls <- model$fit$x[, is_control(model), drop = FALSE]
  contrast <- t(c(numeric(ncol(controls)), 1))
  factor <- small_sample_factor(model, variance)
  function(draw) {
    fit <- least_squares(u, cbind(controls, net(model, draw)))
    wald_statistic(model, fit, variance, factor, contrast, 0)
  }
}

# Recentered instruments. `built` holds the M variables that the shocks build, as observed and in
# each draw (M columns of all rows, stacked), and says where they enter the regression.

fit_recentered <- function(model) {
  own_script("the recentering")
  built <- model$built
  moments <- draw_moments(built$draws, built$rescale)
  expected <- matrix(moments$mean, ncol = ncol(built$observed))
  moves <- moments$variance > (1e-12 * moments$mean)^2
  scale <- if (built$rescale) ifelse(moves, 1 / moments$variance, 0) else 1
  model$recenter <- function(values, m) {
    as.matrix(scale * (values - expected[, m]))[built$rows, , drop = FALSE]
  }
  for (m in seq_len(ncol(expected))) {
    if (built$as_control[m]) model$x[, built$as_control[m]] <- expected[built$rows, m]
    if (built$as_instrument[m]) {
      model$instruments[, built$as_instrument[m]] <- model$recenter(built$observed[, m], m)
    }
  }
  fit_regression(model)
}

# The mean over the draws and, by West's update, the variance.
draw_moments <- function(draws, with_variance) {
  chances <- if (is.null(draws$chances)) rep(1 / draws$n, draws$n) else draws$chances
  done <- mass <- mean <- squares <- 0
  while (length(part <- draws$take())) {
    own <- chances[done + seq_len(ncol(part))]
    centre <- c(part %*% own) / sum(own)
    share <- sum(own) / (mass + sum(own))
    if (with_variance) {
      squares <- squares + c((part - centre)^2 %*% own) + mass * share * (centre - mean)^2
    }
    mean <- mean + share * (centre - mean)
    mass <- mass + sum(own)
    done <- done + ncol(part)
  }
  list(mean = mean, variance = squares / mass)
}

# The covariance of each recentered instrument with y less the null's effect. With several, the
# statistic is T'V^-1 T, where V is the mean of TT' over the draws.
recentered_test <- function(model, test, hypothesis) {
  own_script("the randomization test")
  observed <- model$built$observed
  moved <- if (any(model$endogenous == 1)) which(model$endogenous == 1) else model$focus
  treatments <- model$x[, moved, drop = FALSE]
  slopes <- solve(hypothesis$contrast[, moved, drop = FALSE], hypothesis$null)
  partial <- off_controls(model)
  u <- model$root * partial(model$y - treatments %*% slopes)
  covariances <- function(stacked) {
    t(matrix(sapply(seq_len(ncol(observed)), function(m) {
      values <- stacked[(m - 1) * nrow(observed) + seq_len(nrow(observed)), , drop = FALSE]
      crossprod(model$recenter(values, m), u)
    }), ncol(stacked)))
  }
  own <- covariances(as.matrix(c(observed)))
  reference <- matrix(over_draws(test$draws, length(observed), covariances), ncol(observed))
  chances <- test$draws$chances
  if (length(own) == 1) {
    direction <- first_stage_sign(model, test$side, hypothesis$contrast[moved])
    return(resampling_test(direction * c(own), direction * c(reference), test$side, chances))
  }
  variance <- reference %*% (t(reference) * if (is.null(chances)) 1 / ncol(reference) else chances)
  spread <- sqrt(diag(variance))
  if (!all(spread > 0) || rcond(cov2cor(variance)) < 1e-10) {
    give_up("the instruments are collinear over the draws")
  }
  form <- function(values) colSums(values / spread * solve(cov2cor(variance), values / spread))
  resampling_test(form(own), form(reference), "greater", chances)
}

# Run one chain of the R package that fits a benchmark case.
#
#   Rscript peers.R CASE CASES_FOLDER OUTPUT_FOLDER [SEED] [EFFORT]
#
# Writes draws.csv (the scalar parameters after burn-in, under stancp's names and in its units),
# acceptance.csv (a row per Metropolis proposal, burn-in included) and seconds.txt (CPU time for data
# preparation, starts and sampling). EFFORT multiplies the sweeps.
#
# Starts come from a plain regression, with the best of a grid of radii where there is one, and are
# jittered by chain. `sd` holds proposal standard deviations on each package's own sampling scale, tuned
# in pilot runs for acceptance rates of about 0.2 to 0.5. Time the packages with an optimised BLAS: under
# the reference BLAS, Spillover is about five times slower.

CASES <- list(
  spillover_sim = list(
    package = "Spillover", sweeps = 20000, burn_in = 0.1,
    sd = list(phi = 0.45, theta = 0.2)
  ),
  directional_sim = list(
    package = "DVCP", sweeps = 8000, burn_in = 0.25,
    formula = y ~ 1, distance = "distance", angle = "angle",
    sd = list(lambda = 0.0042, phi = 0.6, eta = c(
      0.063, 0.062, 0.078, 0.034, 0.09, 0.053, 0.049, 0.066, 0.087, 0.074, 0.071, 0.061,
      0.036, 0.022, 0.059, 0.15, 0.078, 0.11, 0.11, 0.09, 0.055, 0.049, 0.031, 0.043
    ))
  ),
  pm25_co = list(
    package = "DVCP", sweeps = 8000, burn_in = 0.25,
    formula = log_PM25 ~ . - dist_to_ps_scaled - angle_degrees,
    distance = "dist_to_ps_scaled", angle = "angle_degrees",
    sd = list(lambda = 2, phi = 1, eta = 0.3)
  ),
  buffer_single = list(
    package = "EpiBuffer", sweeps = 20000, burn_in = 0.1,
    sd = list(radius = 0.008)
  ),
  buffer_negbin = list(
    package = "EpiBuffer", sweeps = 5000, burn_in = 0.1, negative_binomial = TRUE,
    sd = list(radius = 0.12)
  ),
  buffer_spatial = list(
    package = "EpiBuffer", sweeps = 6000, burn_in = 0.25, spatial = TRUE,
    sd = list(gamma = 0.006, phi_star = 0.25, tau_phi = 0.85, rho_phi = 0.45)
  ),
  grid_sim = list(
    package = "KSBound", sweeps = 5000, burn_in = 0.25, sticks = 2000,
    formula = y ~ x1, area = "area", edges = "grid_edges",
    sd = list(beta = c(0.23, 0.28), theta = 1.4)
  ),
  ohio_wells = list(
    package = "KSBound", sweeps = 3000, burn_in = 0.25, sticks = 2000,
    formula = wells ~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + offset(log_offset),
    area = "county", edges = "ohio_edges",
    sd = list(beta = c(0.2, 0.21, 0.18, 0.18, 0.24, 0.21, 0.26, 0.14), theta = 1.4)
  )
)

# Distances between the rows of two tables with columns east and north.
distances <- function(from, to = from) {
  sqrt(outer(from$east, to$east, "-")^2 + outer(from$north, to$north, "-")^2)
}

# The distinct locations in order of first appearance, and each row's place among them.
locations <- function(data) {
  key <- paste(data$east, data$north)
  list(table = data[!duplicated(key), ], index = match(key, unique(key)))
}

# A matrix of draws (coefficients by sweeps) as columns named `name[term]`.
coefficient_columns <- function(name, draws, design) {
  terms <- sub("(Intercept)", "Intercept", colnames(design), fixed = TRUE)
  setNames(as.data.frame(t(draws)), sprintf("%s[%s]", name, terms))
}

jittered_coefficients <- function(fit) {
  table <- coef(summary(fit))
  unname(rnorm(nrow(table), table[, 1], table[, 2]))
}

# Regress y on x and exposure(radius) at each candidate radius, and start from the best fit.
radius_start <- function(y, x, exposure, candidates, family = gaussian()) {
  deviance <- sapply(candidates, function(r) glm.fit(cbind(x, exposure(r)), y, family = family)$deviance)
  best <- candidates[which.min(deviance)]
  fit <- glm(y ~ 0 + x + exposure(best), family = family)
  start <- jittered_coefficients(fit)
  list(
    radius = best + runif(1, -0.5, 0.5) * diff(candidates[1:2]),
    beta = head(start, -1), effect = tail(start, 1), noise_var = summary(fit)$dispersion
  )
}

# Each runner returns a draw per sweep, and counts of accepted proposals.
run_spillover <- function(case, data, read, sweeps) {
  sites <- locations(data)
  x <- model.matrix(~x1, data)
  d <- c(distances(data, list(east = 0.3, north = 0.4)))
  exposure <- function(r) (d <= r) * exp(-d^2)
  start <- radius_start(data$y, x, exposure, max(d) * (1:19) / 20, binomial())
  fit <- Spillover::Spillover(
    mcmc_samples = sweeps, spillover_covar_def = 3, y = data$y, x = x, distance_to_ps = d,
    z = diag(nrow(sites$table))[sites$index, ], spatial_dists = distances(sites$table),
    metrop_var_phi_trans = case$sd$phi^2, metrop_var_theta_trans = case$sd$theta^2,
    beta_init = start$beta, lambda_init = start$effect, theta_init = start$radius, phi_init = 1
  )
  list(
    draws = cbind(
      coefficient_columns("beta", fit$beta, x),
      effect = c(fit$lambda), radius = c(fit$theta),
      spatial_var = c(fit$sigma2_w), spatial_decay = c(fit$phi)
    ),
    accepted = list(phi = fit$acctot_phi_trans, theta = fit$acctot_theta_trans)
  )
}

run_dvcp <- function(case, data, read, sweeps) {
  data[data[[case$distance]] == 0, case$angle] <- 0 # A row at the source is inside at any angle.
  x <- model.matrix(case$formula, data)
  y <- data[[all.vars(case$formula)[1]]]
  scale <- max(data[[case$distance]])
  d <- data[[case$distance]] / scale
  angle <- data[[case$angle]]
  knots <- seq(0, 345, by = 15)
  per_radian <- 180 / pi / 100 # DVCP measures arcs in hundreds of degrees.
  # Starts with a boundary among the data, as stancp does. pm25_co has another mode, with every row inside.
  start <- radius_start(y, x, function(r) (d <= r) * exp(-d), quantile(d, (1:42) / 50, names = FALSE))
  # DVCP's `adapt` only multiplies the widths by given factors at one sweep, so tuned widths replace it.
  # It keeps nothing from its first sweep.
  fit <- DVCP::DVCP(
    mcmc_samples = sweeps + 1, burnin = 1, thin = 1, adapt = 0,
    adapt_lambda = 1, adapt_eta = 1, adapt_phi_eta = 1,
    likelihood_indicator = 1, h_model = 2, approx_angles = knots, y = y, x = x, distance_to_ps = d,
    unique_angles = angle, angle_key = seq_along(angle), beta_phi_eta_prior = per_radian,
    metrop_var_lambda = case$sd$lambda^2, metrop_var_phi_eta = case$sd$phi^2,
    metrop_var_eta = rep_len(case$sd$eta^2, length(knots)),
    beta_init = start$beta, theta_init = start$effect, lambda_init = start$radius,
    sigma2_epsilon_init = start$noise_var
  )
  list(
    draws = cbind(
      coefficient_columns("beta", fit$beta_keep, x),
      effect = c(fit$theta_keep), base_radius = c(fit$lambda_keep) * scale,
      noise_var = c(fit$sigma2_epsilon_keep), radius_var = c(fit$sigma2_eta_keep),
      radius_decay = c(fit$phi_eta_keep) * per_radian
    ),
    accepted = list(lambda = fit$acctot_lambda, phi = fit$acctot_phi_eta, eta = fit$acctot_eta)
  )
}

run_epibuffer <- function(case, data, read, sweeps) {
  counts <- isTRUE(case$negative_binomial)
  bounds <- c(0, 20)
  sites <- locations(data)
  x <- model.matrix(~x1, data)
  q <- model.matrix(~1, sites$table)
  d <- distances(sites$table, read("buffer_sources"))
  d <- d[, apply(d, 2, min) < bounds[2]]
  exposure <- function(r) rowSums(d < r)[sites$index]
  start <- radius_start(data$y, x, exposure, seq(0.5, 19.5, by = 0.25), if (counts) poisson() else gaussian())
  arguments <- list(
    mcmc_samples = sweeps, y = data$y, x = x, q = q, v = sites$index, radius_range = bounds,
    exposure_definition_indicator = 0, exposure_dists = d, likelihood_indicator = if (counts) 2 else 1,
    beta_init = start$beta, eta_init = start$effect * sd(exposure(mean(bounds)))
  )
  if (counts) {
    # Chains seldom leave their first r, so equal starts would hide that they do not mix.
    plain <- MASS::glm.nb(data$y ~ 0 + x + exposure(start$radius))
    arguments$r_init <- min(max(round(rnorm(1, plain$theta, plain$SE.theta)), 1), 100)
    arguments$beta_init[1] <- start$beta[1] - log(arguments$r_init)
  } else {
    arguments$sigma2_epsilon_init <- start$noise_var
  }

  if (isTRUE(case$spatial)) {
    w <- model.matrix(~w1, sites$table)
    between <- distances(rbind(sites$table, sites$table)) # Every location is also a knot.
    fit <- do.call(EpiBuffer::SpatialBuffers, c(arguments, list(
      w = w, full_dists = between / max(between), gamma_init = c(qnorm(start$radius / bounds[2]), 0),
      metrop_var_gamma = rep_len(case$sd$gamma^2, ncol(w)),
      metrop_var_phi_star = rep_len(case$sd$phi_star^2, nrow(w)),
      metrop_var_tau_phi = case$sd$tau_phi^2, metrop_var_rho_phi = case$sd$rho_phi^2
    )))
    radius <- cbind(
      coefficient_columns("radius_coef", fit$gamma, w),
      radius_sd = c(fit$tau_phi), radius_decay = c(fit$rho_phi) / max(between)
    )
  } else {
    fit <- do.call(EpiBuffer::SingleBuffer, c(arguments, list(
      radius_init = start$radius, metrop_var_radius = case$sd$radius^2
    )))
    radius <- data.frame(radius = c(fit$radius))
  }
  list(
    draws = cbind(
      coefficient_columns("beta", fit$beta, x),
      coefficient_columns("effect", fit$eta / c(fit$exposure_scale), q),
      radius,
      if (counts) list(dispersion = c(fit$r)) else list(noise_var = c(fit$sigma2_epsilon))
    ),
    accepted = setNames(fit[paste0("acctot_", names(case$sd))], names(case$sd))
  )
}

run_ksbound <- function(case, data, read, sweeps) {
  edges <- sapply(read(case$edges), match, data[[case$area]])
  covers <- diag(nrow(data)) # KSBound covers a knot's own area only if the diagonal says so.
  covers[rbind(edges, edges[, 2:1])] <- 1
  start <- glm(case$formula, quasipoisson(), data)
  x <- model.matrix(start)
  fit <- KSBound::KSBound(
    mcmc_samples = sweeps, m_max = case$sticks, spatial_neighbors = covers, y = start$y, x = x,
    offset = if (is.null(start$offset)) numeric(nrow(x)) else start$offset, likelihood_indicator = 0,
    mhvar_beta = case$sd$beta^2, mhvar_theta = rep(case$sd$theta^2, case$sticks),
    alpha_a_prior = 10, alpha_b_prior = 10, beta_init = jittered_coefficients(start), keep_all_ind = 1
  )
  # Empty sticks say nothing about the width, so count the moves of occupied atoms only.
  moved <- sapply(2:sweeps, function(t) {
    used <- unique(fit$g[, t - 1])
    mean(fit$theta[used, t] != fit$theta[used, t - 1])
  })
  list(
    draws = cbind(
      coefficient_columns("beta", fit$beta, x),
      effect_var = c(fit$sigma2_theta), concentration = c(fit$alpha)
    ),
    accepted = list(beta = fit$acctot_beta, theta = sum(moved))
  )
}

RUNNERS <- list(Spillover = run_spillover, DVCP = run_dvcp, EpiBuffer = run_epibuffer, KSBound = run_ksbound)

run_chain <- function(name, cases_folder, seed = 1, effort = 1) {
  case <- CASES[[name]]
  if (is.null(case)) stop("unknown case '", name, "'; choose from ", toString(names(CASES)))
  loadNamespace(case$package)
  read <- function(stem) read.csv(file.path(cases_folder, paste0(stem, ".csv")))
  sweeps <- max(round(case$sweeps * effort), 20)
  set.seed(seed)
  time <- system.time(capture.output(chain <- RUNNERS[[case$package]](case, read(name), read, sweeps)))
  list(
    draws = chain$draws[-seq_len(sweeps * case$burn_in), ],
    acceptance = data.frame(
      proposal = rep(names(chain$accepted), lengths(chain$accepted)),
      rate = unlist(chain$accepted, use.names = FALSE) / sweeps
    ),
    seconds = time[["user.self"]] + time[["sys.self"]]
  )
}

if (sys.nframe() == 0) {
  args <- commandArgs(trailingOnly = TRUE)
  if (!length(args) %in% 3:5) stop("usage: Rscript peers.R CASE CASES_FOLDER OUTPUT_FOLDER [SEED] [EFFORT]")
  chain <- do.call(run_chain, c(as.list(args[1:2]), as.list(as.numeric(args[-(1:3)]))))
  dir.create(args[3], showWarnings = FALSE, recursive = TRUE)
  write.csv(chain$draws, file.path(args[3], "draws.csv"), row.names = FALSE)
  write.csv(chain$acceptance, file.path(args[3], "acceptance.csv"), row.names = FALSE)
  writeLines(format(chain$seconds), file.path(args[3], "seconds.txt"))
}

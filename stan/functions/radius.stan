// The prior p of one radius. A beta, or [5, 0, 1], is stretched over the bounds. Any other is cut off at them.

/** Whether p is uniform between ends of its own. */
int has_ends(data vector p) { return p[1] == UNIFORM_PRIOR() && !(p[2] == 0 && p[3] == 1); }

/** The least and greatest radius that both p and the bounds allow. */
vector radius_support(data vector p, data vector bounds) {
  vector[2] support = has_ends(p) ? [fmax(p[2], bounds[1]), fmin(p[3], bounds[2])]' : bounds;
  if (!is_prior(p) || support[1] >= support[2]) reject("radius_prior ", p, " has no mass in radius_bounds ", bounds);
  if (has_ends(p) && (p[2] > bounds[1] || p[3] != bounds[2])) print("radius_prior ", p, " and radius_bounds together allow ", support);
  return support;
}

/** Prior probability, up to a constant, that the radius is below x. */
real radius_below(real x, data vector p, data vector support) {
  real share = (x - support[1]) / (support[2] - support[1]);
  return p[1] == NORMAL_PRIOR() ? normal_cdf(x | p[2], p[3])
         : p[1] == GAMMA_PRIOR() ? gamma_cdf(x | p[2], p[3])
         : p[1] == INVERSE_GAMMA_PRIOR() ? inv_gamma_cdf(x | p[2], p[3])
         : p[1] == BETA_PRIOR() ? beta_cdf(share | p[2], p[3]) : share;
}

/** Log prior density of a radius, up to the same constant. */
real radius_log_density(real x, data vector p, data vector support) {
  real width = support[2] - support[1];
  return p[1] == UNIFORM_PRIOR() ? -log(width)
         : p[1] == BETA_PRIOR() ? prior_lpdf((x - support[1]) / width | p) - log(width) : prior_lpdf(x | p);
}

/** Log prior probability of each interval. One too small to take as a difference is its width times the density. */
vector interval_log_prior(data vector edge, data vector p, data vector support) {
  int n = rows(edge) - 1;
  vector[n] log_mass = log((tail(edge, n) - head(edge, n)) / (support[2] - support[1]));
  for (c in 1:(p[1] == UNIFORM_PRIOR() ? 0 : n)) {
    real mass = radius_below(edge[c + 1], p, support) - radius_below(edge[c], p, support);
    real width = edge[c + 1] - edge[c];
    if (mass > 1e-10) log_mass[c] = log(mass);
    else if (width > 0) log_mass[c] = log(width) + radius_log_density((edge[c] + edge[c + 1]) / 2, p, support);
  }
  return log_mass;
}

/** Draws the radius from its prior between two edges, by bisection unless the prior is uniform. */
real radius_rng(real left, real right, data vector p, data vector support) {
  real u = uniform_rng(0, 1);
  real x = left + u * (right - left);
  if (p[1] != UNIFORM_PRIOR()) {
    real below = radius_below(left, p, support);
    real mass = radius_below(right, p, support) - below;
    real root = (left + right) / 2;
    for (n in 2:20) root += (2 * step(below + u * mass - radius_below(root, p, support)) - 1) * (right - left) / 2 ^ n;
    x += step(mass - 1e-10) * (root - x);  // stanli 0.24: step() for an if. A tiny interval keeps its uniform draw.
  }
  return x;
}

/*
 * Summing out one radius. Between consecutive distances the same points are inside, so the likelihood is
 * constant and the integral over the radius is a sum over intervals. A beta prior is stretched over the
 * bounds, and any other prior is cut off at them.
 */

/** Whether the prior p is uniform between ends of its own. [5, 0, 1] is not: it means uniform over the bounds. */
int has_ends(data vector p) {
  return p[1] == UNIFORM_PRIOR() && !(p[2] == 0 && p[3] == 1);
}

/** The least and greatest radius that both the prior p and the bounds allow. */
vector radius_support(data vector p, data vector bounds) {
  vector[2] support = has_ends(p) ? [fmax(p[2], bounds[1]), fmin(p[3], bounds[2])]' : bounds;
  if (!is_prior(p)) reject("radius_prior is not a valid [family, a, b]: ", p);
  if (bounds[1] >= bounds[2]) reject("radius_bounds must increase: ", bounds);
  if (support[1] >= support[2]) reject("radius_prior ", p, " has no mass within radius_bounds ", bounds);
  return support;
}

/** For each interval of positive length within the bounds, the position of the first sorted distance outside it. */
array[] int first_outside(vector sorted, vector bounds) {
  vector[rows(sorted) + 1] left = fmax(append_row(bounds[1], sorted), bounds[1]);
  vector[rows(sorted) + 1] right = fmin(append_row(sorted, bounds[2]), bounds[2]);
  array[rows(left)] int beyond;
  int C = 0;
  for (n in 1:rows(left)) {
    if (right[n] > left[n]) {
      C += 1;
      beyond[C] = n;
    }
  }
  return beyond[1:C];
}

/** The C + 1 edges of the C intervals that first_outside() found. */
vector interval_edges(vector sorted, array[] int beyond, vector bounds) {
  return append_row(fmax(append_row(0, sorted)[beyond], bounds[1]), bounds[2]);
}

/** Prior probability, up to a constant, that the radius is below x. */
real radius_below(real x, data vector p, data vector bounds) {
  real share = (x - bounds[1]) / (bounds[2] - bounds[1]);
  return p[1] == NORMAL_PRIOR() ? normal_cdf(x | p[2], p[3])
         : p[1] == GAMMA_PRIOR() ? gamma_cdf(x | p[2], p[3])
         : p[1] == INVERSE_GAMMA_PRIOR() ? inv_gamma_cdf(x | p[2], p[3])
         : p[1] == BETA_PRIOR() ? beta_cdf(share | p[2], p[3]) : share;
}

/** Log prior density of a radius, up to the constant of radius_below(). */
real radius_log_density(real x, data vector p, data vector bounds) {
  real width = bounds[2] - bounds[1];
  return p[1] == UNIFORM_PRIOR() ? -log(width)
         : p[1] == BETA_PRIOR() ? prior_lpdf((x - bounds[1]) / width | p) - log(width) : prior_lpdf(x | p);
}

/** Log prior probability of each interval. One too small to take as a difference is its width times the density. */
vector interval_log_prior(data vector edge, data vector p, data vector bounds) {
  int C = rows(edge) - 1;
  vector[C] log_mass = log((tail(edge, C) - head(edge, C)) / (bounds[2] - bounds[1]));
  for (c in 1:(p[1] == UNIFORM_PRIOR() ? 0 : C)) {
    real mass = radius_below(edge[c + 1], p, bounds) - radius_below(edge[c], p, bounds);
    if (mass > 1e-10) {
      log_mass[c] = log(mass);
    } else if (edge[c + 1] > edge[c]) {
      log_mass[c] = log(edge[c + 1] - edge[c]) + radius_log_density((edge[c] + edge[c + 1]) / 2, p, bounds);
    }
  }
  return log_mass;
}

/** The sum of the gains before position beyond[c], for each interval c. */
vector running_total(vector gain, array[] int beyond) {
  return cumulative_sum(append_row(0, gain))[beyond];
}

/** Draws the radius from its prior between a and b, by bisection unless the prior is uniform. */
real radius_rng(real a, real b, data vector p, data vector bounds) {
  real u = uniform_rng(0, 1);
  real x = a + u * (b - a);
  if (p[1] != UNIFORM_PRIOR()) {
    real below = radius_below(a, p, bounds);
    real mass = radius_below(b, p, bounds) - below;
    real root = (a + b) / 2;
    for (i in 2:20) root += (2 * step(below + u * mass - radius_below(root, p, bounds)) - 1) * (b - a) / 2 ^ i;
    x += step(mass - 1e-10) * (root - x);  // uniform where interval_log_prior() takes the density as flat
  }
  return x;
}

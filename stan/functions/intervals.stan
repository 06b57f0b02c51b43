/*
 * Summing out one radius. Between consecutive distances the same points are inside, so the likelihood is
 * constant and the integral over the radius is a sum over intervals. A beta prior is stretched over the
 * bounds, and any other prior is cut off at them.
 */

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
  return p[1] == 1 ? normal_cdf(x | p[2], p[3])
         : p[1] == 2 ? gamma_cdf(x | p[2], p[3])
         : p[1] == 3 ? inv_gamma_cdf(x | p[2], p[3])
         : p[1] == 4 ? beta_cdf(share | p[2], p[3]) : share;
}

/** Log prior probability of each interval. */
vector interval_log_prior(data vector edge, data vector p, data vector bounds) {
  int C = rows(edge) - 1;
  vector[C + 1] below = edge / (bounds[2] - bounds[1]);
  if (p[1] != 5) {
    for (c in 1:(C + 1)) below[c] = radius_below(edge[c], p, bounds);
  }
  return log(fmax(tail(below, C) - head(below, C), 1e-300));
}

/** The sum of the gains before position beyond[c], for each interval c. */
vector running_total(vector gain, array[] int beyond) {
  return cumulative_sum(append_row(0, gain))[beyond];
}

/** Draws the radius from its prior between a and b, by bisection unless the prior is uniform. */
real radius_rng(real a, real b, data vector p, data vector bounds) {
  real u = uniform_rng(0, 1);
  real x = a + u * (b - a);
  if (p[1] != 5) {
    real goal = (1 - u) * radius_below(a, p, bounds) + u * radius_below(b, p, bounds);
    x = (a + b) / 2;
    for (i in 2:20) x += (2 * step(goal - radius_below(x, p, bounds)) - 1) * (b - a) / 2 ^ i;
  }
  return x;
}

/*
 * For the sampler: a gamma prior of small shape spreads the log of its parameter over hundreds of units. So the
 * sampler moves x, which is like the parameter when large and has its low end squeezed. A squeeze of 0 does nothing.
 */

/** The log of the parameter. */
real log_unsqueezed(real x, data real squeeze) {
  return log(x) - squeeze * log1p(inv(x));
}

/** Log density of x, up to a constant, when the parameter's `value` has the gamma prior p. */
real squeezed_log_prior(real x, real value, data real squeeze, data vector p) {
  return p[2] * log_unsqueezed(x, squeeze) - p[3] * value + log1p(squeeze / (1 + x)) - log(x);
}

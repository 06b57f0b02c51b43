// For the sampler: a gamma prior of small shape spreads the log of its parameter over hundreds of units. So the sampler
// moves x, where the parameter is x * (x / (1 + x))^power. A power of 0 does nothing.

/** The log of the parameter. */
real log_unsqueezed(real x, data real power) {
  return log(x) - power * log1p(inv(x));
}

/** Log density of x, up to a constant, when the parameter's `value` has the gamma prior p. */
real squeezed_log_prior(real x, real value, data real power, data vector p) {
  return p[2] * log_unsqueezed(x, power) - p[3] * value + log1p(power / (1 + x)) - log(x);
}

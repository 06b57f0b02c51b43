/** An effect that fades: 2^-((distance / radius)^steepness), which is one half at the radius. */
vector fading_kernel(data vector log_distance, real radius, real steepness) {
  vector[rows(log_distance)] x = steepness * (log_distance - log(radius));
  return exp(-log2() * exp(0.5 * (x + 30 - abs(x - 30))));  // x is at most 30, so that the gradient is finite
}

/** The spherical curve: 1 - 1.5 u + 0.5 u^3 for u below 1, and 0 beyond. */
vector spherical(vector u) {
  vector[rows(u)] gap = 1 - u;
  vector[rows(u)] twice = gap + abs(gap);  // stanli 0.24: faster than 2 * fmax(1 - u, 0)
  return square(twice) .* (0.375 - 0.0625 * twice);
}

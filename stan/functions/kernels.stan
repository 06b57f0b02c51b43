// The shape of Spillover's effect.
int STEP_KERNEL() { return 1; }
int EXPONENTIAL_KERNEL() { return 2; }
int GAUSSIAN_KERNEL() { return 3; }

/** The kernel at scaled distances. */
vector kernel_at(int kernel, vector d) {
  return kernel == STEP_KERNEL() ? rep_vector(1, rows(d)) : kernel == EXPONENTIAL_KERNEL() ? exp(-d) : exp(-square(d));
}

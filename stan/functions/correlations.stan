// SpaceTime's correlations in space.
int EXPONENTIAL() { return 1; }
int MATERN_32() { return 2; }
int MATERN_52() { return 3; }
int POWER_EXPONENTIAL() { return 4; }

/** Correlation at u = decay * distance. */
matrix space_correlation(int shape, real power, real decay, data matrix distance) {
  matrix[rows(distance), rows(distance)] u
      = shape == POWER_EXPONENTIAL() ? decay ^ power * (distance .^ power) : decay * distance;
  return shape == MATERN_32() ? (1 + u) .* exp(-u) : shape == MATERN_52() ? (1 + u + square(u) / 3) .* exp(-u) : exp(-u);
}

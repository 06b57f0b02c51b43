// Integrating out linear terms. A `gram` is the Gram matrix of some columns under the data's inverse covariance,
// flattened, and then that covariance's log determinant. The last column is the outcome.

/** Removes the round-off that would make Stan refuse a Cholesky factorisation. */
matrix symmetric(matrix nearly) {
  return 0.5 * (nearly + nearly');
}

/** The Cholesky factor of a gram of n columns, after adding the standard normal prior of their coefficients. */
matrix gram_factor(vector gram, int n) {
  matrix[n, n] products = to_matrix(head(gram, n * n), n, n);
  return cholesky_decompose(add_diag(symmetric(products), 1));
}

/** The log likelihood, up to a constant, with those coefficients integrated out. */
real integrated_log_lik(matrix factor, real log_determinant) {
  int n = rows(factor);
  return -0.5 * (log_determinant + square(factor[n, n])) - sum(log(head(diagonal(factor), n - 1)));
}

/** A draw of those coefficients from their posterior, given standard normals. */
vector coefficients_from(matrix factor, row_vector normals) {
  int n = rows(factor);
  return mdivide_right_tri_low(factor[n, 1:(n - 1)] + normals, factor[1:(n - 1), 1:(n - 1)])';
}

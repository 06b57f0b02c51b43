/** For the sampler: standard normals z from the sampled x, followed by their log density plus the log Jacobian. Strong
    data pin a few combinations of a field, which would force NUTS into tiny steps. If loading' * z is `centre`, give or
    take 1, this low-rank map makes x nearly standard normal a posteriori. Any loading gives z the same posterior. */
vector precondition(vector x, matrix loading, vector centre) {
  int n = rows(centre);
  vector[rows(x)] z = x;
  real log_jacobian = 0;
  if (n > 0) {
    matrix[n, n] factor = cholesky_decompose(add_diag(tcrossprod(loading'), 1));
    vector[n] pull = mdivide_left_tri_low(factor, centre) - mdivide_left_tri_low(add_diag(factor, 1), (x' * loading)');
    z += loading * mdivide_right_tri_low(pull', factor)';
    log_jacobian = -sum(log(diagonal(factor)));
  }
  return append_row(z, log_jacobian - 0.5 * dot_self(z));
}

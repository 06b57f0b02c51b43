/**
 * For the sampler: standard normals z from the sampled x. Strong data pin a few combinations of a field, which would
 * force NUTS into tiny steps. If loading' * z is known to be `aim`, give or take 1, this linear map makes x nearly
 * standard normal a posteriori. The posterior of z is the same for any loading, and with none z = x.
 *
 * @return z, followed by its log density plus the map's log Jacobian
 */
vector guided(vector x, matrix loading, data vector aim) {
  vector[rows(x)] z = x;
  real log_jacobian = 0;
  if (rows(aim)) {
    matrix[rows(aim), rows(aim)] C = cholesky_decompose(add_diag(tcrossprod(loading'), 1));
    vector[rows(aim)] pull = mdivide_left_tri_low(C, aim) - mdivide_left_tri_low(add_diag(C, 1), (x' * loading)');
    z += loading * mdivide_right_tri_low(pull', C)';
    log_jacobian = -sum(log(diagonal(C)));
  }
  return append_row(z, log_jacobian - 0.5 * dot_self(z));
}

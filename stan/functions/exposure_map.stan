/**
 * For the sampler: effects from standard normals z, followed by the log Jacobian. A radius that exposes nearly nobody, or
 * everybody, leaves the effect as wide as its prior, and any other pins it: a funnel. So z is scaled by a normal
 * approximation, in which the outcome is regressed on the exposure that is expected at this radius.
 *
 * @param score, weight the log likelihood's slope and curvature in each row's predictor, with no effect
 * @param absorbed the other terms take absorbed * absorbed' from that curvature
 * @param mu, sigma the effects' prior means and sds
 */
vector effects_given(vector z, matrix exposure, data vector score, data vector weight, data matrix absorbed,
                     data vector mu, data vector sigma) {
  int n = rows(z);
  matrix[n, cols(absorbed)] lost = exposure' * absorbed;
  matrix[n, n] information = (exposure .* rep_matrix(weight, n))' * exposure - tcrossprod(lost);
  matrix[n, n] factor = cholesky_decompose(add_diag(0.5 * (information + information'), inv_square(sigma)));
  vector[n] centre = mdivide_left_tri_low(factor, (score' * exposure)' + mu ./ square(sigma));
  return append_row(mdivide_right_tri_low((centre + z)', factor)', -sum(log(diagonal(factor))));
}

// log_null: the log density of the data and z with no effect. joint[c]: the log prior of the radius's interval c, plus
// what an effect within it gains. With Q the units' inverse covariance and k the kernel inside the radius, both need
// only Z'QZ (`gram`), k'QZ (`cross`) and k'Qk (`own`). The last two are running totals as the radius grows.
vector[3] theta;
real log_null = 0;
for (i in 1:3) {
  theta[i] = positive_value(z[i], priors[i]);
  log_null += prior_lpdf(theta[i] | priors[i]) + positive_log_slope(z[i], priors[i]);
}
real decay = theta[3] / field_scale;
matrix[P + 1, P + 1] gram;
matrix[C, P + 1] cross;
vector[C] own;
if (is_exact) {
  matrix[U, U] field_covariance = theta[2] * to_matrix(spherical(decay * to_vector(unit_distance)), U, U);
  matrix[U, U] factor = cholesky_decompose(add_diag(field_covariance, theta[1] ./ sizes));
  matrix[U, U] Q = crossprod(mdivide_left_tri_low(factor, identity_matrix(U)));
  matrix[U, P + 1] QZ = Q * Z;
  log_null -= sum(log(diagonal(factor)));
  gram = Z' * QZ;
  for (p in 1:(P + 1)) cross[:, p] = running_total(exposure .* QZ[:, p], beyond);
  own = running_total(exposure .* ((Q .* lower_half) * exposure), beyond);
} else {
  vector[U + B] variances = append_row(1 + theta[1] / theta[2] ./ sizes, rep_vector(1, B));
  matrix[U, B + 1] found = conditionals(decay, variances, entry_member, apart, U, B);
  vector[U] sharpness = inv_sqrt(theta[2] * found[:, B + 1]);
  vector[E] entry = append_row(-to_vector(found[:, 1:B]), rep_vector(1, U)) .* sharpness[entry_unit];
  vector[E] reached = entry .* entry_exposure;
  vector[E] nearest_first = reached[by_member];
  matrix[U, P + 1] white;
  for (p in 1:(P + 1)) {
    vector[U] column = to_matrix(entry .* Z_padded[entry_member, p], U, B + 1) * rep_vector(1, B + 1);
    white[:, p] = column;
    cross[:, p] = running_total(nearest_first .* column[entry_unit[by_member]], entry_beyond);
  }
  log_null += sum(log(sharpness));
  gram = crossprod(white);
  // Each entry raises the square of its unit's sum over the members that came inside before it.
  matrix[B + 1, U] steps = to_matrix(reached[by_unit], B + 1, U);
  matrix[B + 1, B + 1] earlier = rep_matrix(0, B + 1, B + 1);
  for (b in 1:(B + 1)) earlier[b, 1:b] = append_col(rep_row_vector(2, b - 1), 1);
  own = running_total(to_vector(steps .* (earlier * steps))[unit_to_member], entry_beyond);
}
gram = 0.5 * (gram + gram') + scatter / theta[1];

// The coefficients integrate out.
matrix[P, P] L = cholesky_decompose(add_diag(gram[1:P, 1:P], 1));
vector[P] fitted = mdivide_left_tri_low(L, gram[1:P, P + 1]);
matrix[C, P] overlap = mdivide_left_tri_low(L, cross[:, 1:P]')';
vector[C] score = cross[:, P + 1] - overlap * fitted;
vector[C] information = abs(own - rows_dot_self(overlap));
log_null -= 0.5 * (gram[P + 1, P + 1] - dot_self(fitted) + (N - U) * log(theta[1])) + sum(log(diagonal(L)));
vector[C] joint = log_prior + effect_gain(score, information, coef_mean[P + 1], coef_sd[P + 1]);

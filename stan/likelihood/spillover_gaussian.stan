// Reads z. Leaves noise, variance and decay; log_null, the log density of the data and z with no effect; and joint[c],
// the log prior of interval c plus what an effect within it gains. For the draws it leaves the effect's score and
// information in each interval, and the coefficients' factor, fitted and overlap.
vector[3] positive;
real log_null = 0;
for (h in 1:3) {
  positive[h] = positive_value(z[h], priors[h]);
  log_null += prior_lpdf(positive[h] | priors[h]) + positive_log_slope(z[h], priors[h]);
}
real noise = positive[1];
real variance = positive[2];
real decay = positive[3] / field_scale;

// Three products under the units' inverse covariance. k is the kernel inside the radius and 0 beyond, so those with k
// are running totals as the radius grows.
matrix[P + 1, P + 1] gram;  // Z with Z
matrix[C, P + 1] cross;     // k with Z
vector[C] energy;           // k with k
if (is_exact) {
  matrix[U, U] covariance = variance * to_matrix(spherical(decay * to_vector(unit_distance)), U, U);
  matrix[U, U] root = cholesky_decompose(add_diag(covariance, noise ./ sizes));
  matrix[U, U] precision = crossprod(mdivide_left_tri_low(root, identity_matrix(U)));
  matrix[U, U] half_precision = precision .* lower_half;
  matrix[U, P + 1] weighted = precision * Z;
  log_null -= sum(log(diagonal(root)));
  gram = Z' * weighted;
  for (p in 1:(P + 1)) cross[:, p] = running_total(exposure .* weighted[:, p], beyond);
  energy = running_quadratic(half_precision, exposure, beyond);
} else {
  vector[U + B] relative_variance = append_row(1 + noise / variance ./ sizes, rep_vector(1, B));
  matrix[U, B + 1] kriging = conditionals(decay, relative_variance, entry_member, apart, U, B);
  vector[U] inverse_sd = inv_sqrt(variance * kriging[:, B + 1]);
  vector[E] entry = whitening_entries(kriging, inverse_sd, entry_unit);
  vector[E] exposed = entry .* entry_exposure;
  vector[E] nearest_first = exposed[by_member];
  matrix[U, P + 1] white;
  for (p in 1:(P + 1)) {
    vector[U] column = whiten(entry, Z_padded[entry_member, p], U);
    white[:, p] = column;
    cross[:, p] = running_total(nearest_first .* column[entry_unit[by_member]], entry_beyond);
  }
  log_null += sum(log(inverse_sd));
  gram = crossprod(white);
  matrix[B + 1, U] terms = to_matrix(exposed[by_unit], B + 1, U);
  energy = running_total(to_vector(growth_of_squares(terms))[unit_to_member], entry_beyond);
}
gram = 0.5 * (gram + gram') + scatter / noise;

// The coefficients integrate out, and then the effect.
matrix[P, P] factor = cholesky_decompose(add_diag(gram[1:P, 1:P], 1));
vector[P] fitted = mdivide_left_tri_low(factor, gram[1:P, P + 1]);
matrix[C, P] overlap = mdivide_left_tri_low(factor, cross[:, 1:P]')';
vector[C] score = cross[:, P + 1] - overlap * fitted;
vector[C] information = abs(energy - rows_dot_self(overlap));
log_null -= 0.5 * (gram[P + 1, P + 1] - dot_self(fitted) + (N - U) * log(noise)) + sum(log(diagonal(factor)));
vector[C] joint = log_prior + effect_gain(score, information, coef_mean[P + 1], coef_sd[P + 1]);

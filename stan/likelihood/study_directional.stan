// Reads z, noise_var, dial and the parameters of the radius and the background. Leaves nuisance; eta_knots, and the
// standard normals behind it, `white`, which end in their log density; the `sampled` coefficients; the background's u and
// w; and joint[k]: the log density of the data, the coefficients and the background, with the nuisance at its k-th value.
matrix[J, J] factor = cholesky_decompose(add_diag(exp(-radius_decay * knot_arc), 1e-10));
matrix[J, J] loading = sqrt(radius_var) * factor' .* rep_matrix(sqrt(knot_precision)', J);
vector[J] centre = sqrt(knot_precision) .* (knot_seen - log(scaled_base));
vector[J + 1] white = precondition(knot_x, loading, centre);
vector[J] eta_knots = sqrt(radius_var) * (factor * white[1:J]);
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] joint = nuisance_log_weights(family, nuisance, dial, counts);
matrix[N, 2] kriged = krige_circle(radius_decay, eta_knots, factor, knot_node_arc, node_knot, gap, before, past);
vector[N] margin = log(scaled_base) + kriged[:, 1] - log_d;                       // log radius - log distance
vector[N] margin_var = remainder * radius_var * kriged[:, 2] + square(softness);
vector[N] log_odds = PROBIT_TO_LOGIT() * margin ./ sqrt(margin_var);              // of being inside
vector[N] shape = has_edge ? exposure : spherical(exp(-margin));
if (has_edge) joint -= sum(log1p_exp(log_odds));

// The coefficients follow the expected exposure, which has a softer edge.
vector[N] soft_log_odds = PROBIT_TO_LOGIT() * margin ./ sqrt(margin_var + square(map_softness));
vector[N] mean_exposure = has_edge ? shape .* inv_logit(soft_log_odds + map_log_odds) : shape;
matrix[N, 1] exposed = rep_matrix(mean_exposure, 1);
vector[2] mapped = effects_given(tail(z, 1), exposed, map_score, map_weight, map_absorbed, tail(coef_mean, 1), tail(coef_sd, 1));
vector[N] expected_shift = mapped[1] * mean_exposure;
vector[P + 1] sampled;
sampled[P + 1] = mapped[1];
vector[N] fixed = rep_vector(0, N);
if (P > 0) {
  sampled[1:P] = beta_shift + beta_scale * z[1:P] - map_response * expected_shift;
  fixed = X * sampled[1:P];
}

vector[A] group_precision = rep_vector(0, A);
for (a in 1:random_terms) group_precision[a] = inv(group_var[a]);
matrix[levels, 2] level_seen;
if (A > 0) level_seen = pseudo_observations(group_pseudo, has_noise ? nuisance[1] : 0);
matrix[U, 2] place_seen;
vector[(B + 1) * U] at_decay;
if (has_field) {
  place_seen = pseudo_observations(field_pseudo, has_noise ? nuisance[1] : 0);
  at_decay = kriging * grid_weights(log(scaled_spatial_decay[1]), log_decay_grid);
}
// The background adapts to the predictor that is expected of the other terms. u and w end in their log densities.
vector[N] background = offsets;
vector[levels + 1] u = rep_vector(0, levels + 1);
vector[U + 1] w = rep_vector(0, U + 1);
if (has_background) {
  vector[N] expected = fixed + expected_shift;
  if (has_field) {
    vector[U] pseudo_value = place_seen[:, 1] - level_means(expected, by_place, place_start);
    w = neighbour_field(place_x, at_decay, spatial_var[1], pseudo_value, place_seen[:, 2], parent, wave_start);
    vector[N] at_rows = w[row_place];
    expected += at_rows;
    background += at_rows;
  }
  if (A > 0) {
    u = group_effects(group_x, expected, group_precision, level_seen, group, by_level, group_size, term_start);
    background += row_effects(u, group, N);
  }
}

vector[N] outside = fixed + background;
vector[N] shift = mapped[1] * shape;
for (k in 1:K) {
  vector[P + 1] coef = sampled - to_intercept * log_dispersion(family, nuisance[k]);
  vector[N] predictor = has_dispersion ? outside - X * intercept * log(nuisance[k]) : outside;
  joint[k] += coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre) + mapped[2] + u[levels + 1] + w[U + 1];
  if (has_edge) joint[k] += mixture_log_lik(family, y, trials, predictor, nuisance[k], shift, log_odds);
  else joint[k] += sum(log_lik(family, y, trials, predictor + shift, nuisance[k]));
}

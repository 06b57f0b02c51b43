// Buffers: an exposure radius around each location, with many sources.
//
//   predictor[i] = offset[i] + X[i] * beta + exposure(j, radius[j]) * (Z[j] * effect),  j = location[i]
//   spatial radius[j] = a + (b - a) * Phi(W[j] * radius_coef + field[j])
//
// A count of sources jumps with the radius, so it is summed out: over the intervals of a single radius, or
// over each location's levels. For the latter the field has a small part that is independent between
// locations. A spherical exposure is smooth, and its radius is sampled.
functions {
  #include functions/priors.stan
  #include functions/families.stan
  #include functions/intervals.stan
  #include functions/blocks.stan
  #include functions/fields.stan
  #include functions/segments.stan
  #include functions/levels.stan

  /**
   * The centre (column 1) and sd (2) of each location's radius on the probit scale. For counts, 2% of the
   * field's variance is independent between locations, as is what the knots leave out and a floor of 0.02^2.
   */
  matrix radius_probit(vector trend, real field_sd, int smooth, vector remainder_z, matrix parts) {
    real carried = smooth ? 1 : 0.98;
    vector[rows(trend)] centre = trend + sqrt(carried) * parts[:, 1];
    if (rows(remainder_z) > 0) centre += field_sd * sqrt(parts[:, 2]) .* remainder_z;
    return append_col(centre, sqrt(square(field_sd) * (1 - carried + carried * parts[:, 2]) + square(0.02)));
  }

  /** Each location's radius, unless it is a single one that is summed out. */
  vector radii(int kind, data vector bounds, array[] real smooth_radius, vector probit) {
    return kind == 3 ? bounds[1] + (bounds[2] - bounds[1]) * Phi(probit)
           : rep_vector(size(smooth_radius) > 0 ? smooth_radius[1] : bounds[2], rows(probit));
  }

  /** Each location's spherical exposure. */
  vector smooth_exposure(vector radius, data vector pair_distance, array[] int pair_home, array[] int pair_start) {
    return segment_sums(spherical(pair_distance ./ (radius + 1e-100)[pair_home]), pair_start);
  }

  /**
   * For each block and value of the nuisance (the latter fastest): the gain of each of the L levels, and then
   * the log density of the coefficients and of the data without exposure.
   */
  array[] vector level_table(array[] vector coef, vector exposure, vector nuisance, vector nuisance_weight,
                             int family, data vector y, data vector trials, data vector offsets, data matrix X,
                             data matrix Z, data vector lift, data vector coef_mean, data vector coef_sd,
                             data vector coef_centre, array[] int home, data matrix size_and_sum,
                             array[] int row_start, array[] int cell_row, array[] int cell_level,
                             array[] int cell_start) {
    int K = rows(nuisance);
    array[size(coef) * K] vector[rows(exposure) + 1] table;
    for (g in 1:size(coef)) {
      vector[rows(exposure)] shift = exposure .* (Z * tail(coef[g], cols(Z)))[home];
      for (k in 1:K) {
        vector[rows(lift)] c = coef[g] - lift * intercept_gap(family, nuisance[k]);
        vector[rows(y)] eta = offsets + X * head(c, cols(X));
        table[(g - 1) * K + k] = append_row(
            level_gains(family, y, trials, eta, nuisance[k], shift, home, size_and_sum, row_start, cell_row,
                        cell_level, cell_start),
            sum(log_lik(family, y, trials, eta, nuisance[k])) + nuisance_weight[k]
            + coefficients_lpdf(c | coef_mean, coef_sd, coef_centre));
      }
    }
    return table;
  }

  /**
   * Log density jointly with each interval of a single radius (fastest; there is one unless it is summed out)
   * and each value of the nuisance.
   *
   * @param summed 0 nothing, 1 a single radius, 2 each location's level
   * @param from_level, to_level the step that each pair makes as it comes inside, nearest pair first
   */
  vector log_joint(array[] vector table, int summed, vector level_prior, array[] int level_start,
                   array[] int from_level, array[] int to_level, array[] int beyond, data vector log_prior,
                   array[] int first) {
    int L = rows(table[1]) - 1;
    int K = size(table) %/% (size(first) - 1);
    matrix[rows(log_prior), K] joint;
    for (g in 1:(size(first) - 1)) {
      int a = first[g];
      int b = first[g + 1] - 1;
      for (k in 1:K) {
        vector[L + 1] gain = table[(g - 1) * K + k];
        if (summed == 1) {
          joint[a:b, k] = running_total(gain[to_level] - gain[from_level], beyond[a:b]) + log_prior[a:b] + gain[L + 1];
        } else if (summed == 2) {
          vector[L] weight = gain[1:L] + level_prior;
          joint[1, k] = sum(segment_log_sums(weight, level_start)) + gain[L + 1];
        } else {
          joint[1, k] = sum(gain);
        }
      }
    }
    return to_vector(joint);
  }
}
data {
  // The outcome and predictors
  int<lower=1> N;                               // rows
  int<lower=1> P;                               // columns of X
  int<lower=1, upper=4> family;                 // 1 Gaussian, 2 Bernoulli or binomial, 3 Poisson,
                                                // 4 negative binomial, whose mean is r * exp(predictor)
  vector[N] y;                                  // outcome
  vector<lower=0>[N] trials;                    // binomial trials; ones in every other family
  vector[N] offsets;                            // added to the predictor; zeros for none
  matrix[N, P] X;                               // predictors, with a first column of ones for an intercept
  vector[P] intercept;                          // 1 at the intercept and 0 elsewhere; affects speed alone

  // Locations and the sources in reach of them
  int<lower=1> M;                               // locations
  array[N] int<lower=1, upper=M> location;      // each row's location; every location has a row
  array[M] int<lower=0> reach;                  // sources no farther than the greatest radius; for presence, at most 1
  vector<lower=0>[sum(reach)] pair_distance;    // their distances in your unit: location 1's, nearest first, then location 2's...
  int<lower=0, upper=1> smooth;                 // 0 counts the sources inside; 1 weights them by the spherical curve
  int<lower=1> D;                               // columns of Z
  matrix[M, D] Z;                               // covariates of the effect; a column of ones for a common effect

  // The radius
  int<lower=1, upper=3> kind;                   // 1 fixed, 2 single, 3 spatial
  vector<lower=0>[2] radius_bounds;             // a and b, in your unit; both equal to a fixed radius

  // A spatial radius. Otherwise set R = J = Q = H = 0 and field_scale = 1, and leave the arrays empty.
  int<lower=0> R;                               // columns of W
  matrix[kind == 3 ? M : 0, R] W;               // covariates of the radius, with a first column of ones
  int<lower=0> J;                               // knots; J = M and Q = 0 give the exact process
  matrix<lower=0>[J, J] knot_distance;          // between knots, in your unit
  int<lower=0, upper=J> Q;                      // knots that each location is kriged from
  array[Q, M] int<lower=1, upper=J> nearest;    // those knots
  array[Q] vector<lower=0>[M] nearest_distance; // and the distances to them
  real<lower=0> field_scale;                    // usually the largest distance between locations

  // Priors. [family, a, b] is 1 normal, 2 gamma, 3 inverse gamma, 4 beta or 5 uniform, with its two parameters.
  // Those of parameters that your model lacks still need values.
  vector[P + D] coef_mean;                      // normal priors of beta and then the effects, per unit of exposure: means
  vector<lower=0>[P + D] coef_sd;               // and sds; published: 100, and for effects 100 / sd(count at the middle radius)
  vector[P + D] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
  vector[3] radius_prior;                       // [5, 0, 1] is uniform on radius_bounds; a beta is stretched over them
  vector[R] radius_coef_mean;                   // normal priors of radius_coef: means; published: zeros
  vector<lower=0>[R] radius_coef_sd;            // sds; published: 1 / sqrt(R)
  vector<lower=0, upper=1>[R] radius_coef_tied; // 1 multiplies that sd by sqrt(1 - radius_sd^2); published: ones
  vector[R] radius_coef_centre;                 // as coef_centre; published: zeros
  vector[3] radius_sd_prior;                    // below 1; published: [5, 0, 1]
  vector[3] radius_decay_prior;                 // of radius_decay * field_scale; published: [2, 1, 1]
  vector[3] noise_var_prior;                    // Gaussian family; published: [3, 0.01, 0.01]
  array[2] int<lower=1> dispersion_bounds;      // negative binomial family; published: [1, 100]

  // Blocks of a single radius, each with its own map from z to (beta, effect), so that their modes coincide.
  // Any choice gives the same posterior. By hand, and for other radii: G = 1, no cuts, zeros and the identity.
  int<lower=1> G;                               // blocks
  vector[G - 1] block_cuts;                     // increasing radii that separate them, each one of pair_distance
  array[G] vector[P + D] block_shift;           // (beta, effect) at z = 0
  array[G] matrix[P + D, P + D] block_scale;    // lower triangular, with a positive diagonal

  // A guide to what the data say of the field; see guided(). Any choice gives the same posterior. By hand: H = 0.
  int<lower=0> H;                               // combinations that the data pin
  matrix[R + J, H] guide;                       // their weights on radius_coef less its prior mean, and the field at the knots, over their sds
  vector[H] guide_aim;                          // their values
}
transformed data {
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  int summed = smooth ? 0 : kind - 1;
  // Strong data fix the field's variance times its decay far better than either, so that product is sampled.
  int tied = H > 0 && radius_decay_prior[1] <= 3;
  array[N] int order = sort_indices_asc(location);
  vector[N] y_sorted = y[order];
  vector[N] trials_sorted = trials[order];
  vector[N] offsets_sorted = offsets[order];
  matrix[N, P] X_sorted = X[order];
  vector[P + D] lift = append_row(intercept, rep_vector(0, D));
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  int K = count_nuisance(family, dispersion_bounds);
  array[Q * Q, M] int knot_pair = knot_pairs(nearest, M, J);

  // Pairs, levels (one a location unless a radius is summed out), and the cells of level_gains()
  int S = sum(reach);
  array[M + 1] int pair_start = starts_of(reach);
  array[S] int pair_home = owners(reach);
  if (max(pair_distance) > radius_bounds[2]) reject("A pair_distance is beyond the greatest radius");
  if (S > 1 && min(tail(pair_distance, S - 1) - head(pair_distance, S - 1)
                   + radius_bounds[2] * (to_vector(pair_home[2:S]) - to_vector(pair_home[1:(S - 1)]))) < 0) {
    reject("pair_distance must increase within each location");
  }
  array[M] int row_count = rep_array(0, M);
  for (i in 1:N) row_count[location[i]] += 1;
  array[M + 1] int row_start = starts_of(row_count);
  array[M] int level_count;
  for (j in 1:M) level_count[j] = summed ? reach[j] + 1 : 1;
  int L = sum(level_count);
  array[M + 1] int level_start = starts_of(level_count);
  array[L] int home = owners(level_count);
  vector[L] counted = summed ? linspaced_vector(L, 1, L) - to_vector(level_start[home]) : to_vector(reach);
  matrix[L, 2] size_and_sum = append_col(to_vector(row_count), segment_sums(y_sorted, row_start))[home];
  array[family == 2 || family == 4 ? L : 0] int cell_count = row_count[home[1:(family == 2 || family == 4 ? L : 0)]];
  array[size(cell_count) + 1] int cell_start = starts_of(cell_count);
  array[sum(cell_count)] int cell_level = owners(cell_count);
  array[sum(cell_count)] int cell_row = runs(row_start[home], cell_count);

  // A pair takes its location from one level to the next. That gives the intervals of a single radius...
  array[summed ? S : 0] int from_level;
  array[summed ? S : 0] int to_level;
  for (s in 1:size(to_level)) {
    from_level[s] = s + pair_home[s] - 1;
    to_level[s] = s + pair_home[s];
  }
  array[summed == 1 ? S : 0] int nearest_first = sort_indices_asc(head(pair_distance, summed == 1 ? S : 0));
  vector[size(nearest_first)] d = pair_distance[nearest_first];
  vector[2] span = summed == 1 ? radius_bounds : [0, 1]';
  int C = size(first_outside(d, span));
  array[C] int beyond = first_outside(d, span);
  vector[C + 1] edge = interval_edges(d, beyond, span);
  vector[C] right_edge = tail(edge, C);
  array[G + 1] int first = block_starts(edge, block_cuts);
  array[C] int block = block_of(first);
  vector[C] log_prior = interval_log_prior(edge, radius_prior, span) + block_log_volumes(block_scale)[block];

  // ...and the ends of each level on the probit scale of a spatial one.
  vector[L] low = rep_vector(-30, L);
  vector[L] high = rep_vector(30, L);
  if (summed == 2) {
    low[to_level] = probit_scale(pair_distance, radius_bounds);
    high[from_level] = low[to_level];
  }
  // A level between tied sources, or below the least radius, cannot occur.
  vector[L] possible = -1e30 * (1 - fmin(ceil(high - low), 1));
  vector[L] level_width = fmax(high - low, 1e-100);
}
parameters {
  vector[P + D] z;
  array[family == 1] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[K > 1] real<lower=dispersion_bounds[1] - 0.5, upper=dispersion_bounds[2] + 0.5> dial;
  array[smooth && kind == 2] real<lower=radius_bounds[1], upper=radius_bounds[2]> smooth_radius;
  array[kind == 3] real<lower=least(radius_sd_prior), upper=fmin(most(radius_sd_prior), 1)> radius_sd;  // the field's sd
  array[kind == 3] real<lower=least(radius_decay_prior), upper=most(radius_decay_prior)> roughness;
  vector[R + J] field_x;
  vector[smooth && Q > 0 ? M : 0] remainder_z;
}
transformed parameters {
  vector[R] radius_coef;  // coefficients of W, on the probit scale
  vector[J] knot_field;
  array[kind == 3] real scaled_decay;
  real field_log_density = 0;
  if (kind == 3) {
    scaled_decay[1] = roughness[1] / (tied ? square(radius_sd[1]) : 1);
    vector[R] coef_sds = radius_coef_sd .* sqrt(1 - radius_coef_tied * square(radius_sd[1]));
    matrix[J, J] factor = knot_factor(2, scaled_decay[1] / field_scale, knot_distance);
    matrix[R + J, H] loading;
    if (H > 0) {
      loading = append_row(diag_pre_multiply(coef_sds, guide[1:R]), radius_sd[1] * (guide[(R + 1):(R + J)]' * factor)');
    }
    vector[R + J + 1] field_z = guided(field_x, loading, guide_aim);
    field_log_density = field_z[R + J + 1];
    knot_field = radius_sd[1] * (factor * field_z[(R + 1):(R + J)]);
    radius_coef = radius_coef_mean + coef_sds .* field_z[1:R];
    radius_coef -= one_hot_vector(R, 1) * dot_product(radius_coef_centre, radius_coef);
  }
}
model {
  vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
  matrix[M, 2] probit = rep_matrix(0, M, 2);
  if (kind == 3) {
    probit = radius_probit(W * radius_coef, radius_sd[1], smooth, remainder_z, field_parts(
        2, scaled_decay[1] / field_scale, knot_field, M, knot_distance, nearest, nearest_distance, knot_pair));
  }
  vector[L] exposure = smooth ? smooth_exposure(radii(kind, radius_bounds, smooth_radius, probit[:, 1]),
                                                pair_distance, pair_home, pair_start) : counted;
  vector[L] level_prior = summed == 2 ? level_log_prob(probit, home, low, level_width) + possible : possible;
  target += log_sum_exp(log_joint(
      level_table(block_coefficients(z, block_shift, block_scale), exposure, nuisance,
                  nuisance_log_weights(family, nuisance, dial, counts), family, y_sorted, trials_sorted,
                  offsets_sorted, X_sorted, Z, lift, coef_mean, coef_sd, coef_centre, home, size_and_sum,
                  row_start, cell_row, cell_level, cell_start),
      summed, level_prior, level_start, from_level[nearest_first], to_level[nearest_first], beyond, log_prior, first));
  if (family == 1) noise_var[1] ~ prior(noise_var_prior);
  if (smooth && kind == 2) target += radius_log_density(smooth_radius[1], radius_prior, radius_bounds);
  if (kind == 3) {
    radius_sd[1] ~ prior(radius_sd_prior);
    target += prior_lpdf(scaled_decay[1] | radius_decay_prior) - 2 * tied * log(radius_sd[1]);
    target += field_log_density;
    if (smooth && Q > 0) remainder_z ~ std_normal();
  }
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  vector[D] effect;                      // coefficients of Z, per unit of exposure
  vector[kind == 3 ? M : 1] radius;      // in your unit: one, or one for each location
  array[family == 4] real dispersion;    // the negative binomial's r
  array[kind == 3] real radius_decay;    // the decay of the field's correlation, per your unit
  {
    vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
    array[G] vector[P + D] coef = block_coefficients(z, block_shift, block_scale);
    matrix[M, 2] probit = rep_matrix(0, M, 2);
    if (kind == 3) {
      probit = radius_probit(W * radius_coef, radius_sd[1], smooth, remainder_z, field_parts(
          2, scaled_decay[1] / field_scale, knot_field, M, knot_distance, nearest, nearest_distance, knot_pair));
    }
    vector[M] delta = radii(kind, radius_bounds, smooth_radius, probit[:, 1]);
    vector[L] exposure = smooth ? smooth_exposure(delta, pair_distance, pair_home, pair_start) : counted;
    vector[L] level_prior = summed == 2 ? level_log_prob(probit, home, low, level_width) + possible : possible;
    array[G * K] vector[L + 1] table = level_table(
        coef, exposure, nuisance, nuisance_log_weights(family, nuisance, dial, counts), family, y_sorted,
        trials_sorted, offsets_sorted, X_sorted, Z, lift, coef_mean, coef_sd, coef_centre, home, size_and_sum,
        row_start, cell_row, cell_level, cell_start);
    int state = categorical_rng(softmax(log_joint(table, summed, level_prior, level_start, from_level[nearest_first],
                                                  to_level[nearest_first], beyond, log_prior, first)));
    int c = (state - 1) % C + 1;
    int k = (state - 1) %/% C + 1;
    int g = block[c];
    vector[P + D] drawn = coef[g] - lift * intercept_gap(family, nuisance[k]);
    beta = head(drawn, P);
    effect = tail(drawn, D);
    if (family == 4) dispersion[1] = nuisance[k];
    if (kind == 3) radius_decay[1] = scaled_decay[1] / field_scale;
    radius = head(delta, rows(radius));
    if (summed == 1) radius[1] = radius_rng(edge[c], right_edge[c], radius_prior, radius_bounds);
    if (summed == 2) {
      vector[L + 1] gain = table[k];
      vector[L] weight = gain[1:L] + level_prior;
      vector[L] chosen = segment_choices_rng(weight, level_start, home);
      radius = radii(kind, radius_bounds, smooth_radius, within_level_rng(
          probit, segment_sums(chosen .* low, level_start), segment_sums(chosen .* level_width, level_start)));
    }
  }
}

// Spillover: how far one source's effect reaches.
//
//   predictor[i] = offset[i] + X[i] * beta + effect * kernel(distance[i]) * (distance[i] <= radius)
//                  + field[location[i]]
//
// The field is a Gaussian process with spherical correlation. The radius and the negative binomial's
// dispersion are summed out, and drawn in generated quantities.
functions {
  #include functions/priors.stan
  #include functions/families.stan
  #include functions/intervals.stan
  #include functions/blocks.stan
  #include functions/fields.stan

  /**
   * Log density of the data and coefficients jointly with each interval of the radius (rows) and each
   * value of the family's nuisance (columns). Rows of data come sorted by distance.
   *
   * @param coef the sampled beta and effect of each block
   * @param level the part of the field that the sampled intercept holds
   */
  matrix log_joint(array[] vector coef, real level, vector known, vector nuisance, vector nuisance_weight,
                   int family, data vector y, data vector trials, data matrix X, data vector exposure,
                   data vector lift, data vector coef_mean, data vector coef_sd, data vector coef_centre,
                   array[] int beyond, data vector log_prior, array[] int first) {
    int P = cols(X);
    matrix[rows(log_prior), rows(nuisance)] joint;
    for (g in 1:size(coef)) {
      int a = first[g];
      int b = first[g + 1] - 1;
      int n = max(beyond[b] - 1, 1);  // rows after n are outside throughout this block
      for (k in 1:rows(nuisance)) {
        vector[P + 1] c = coef[g] - lift * (level + intercept_gap(family, nuisance[k]));
        vector[rows(y)] eta = known + X * c[1:P];
        vector[rows(y)] out = log_lik(family, y, trials, eta, nuisance[k]);
        vector[n] gain = log_lik(family, y[1:n], trials[1:n], eta[1:n] + c[P + 1] * exposure[1:n], nuisance[k])
                         - out[1:n];
        joint[a:b, k] = running_total(gain, beyond[a:b]) + log_prior[a:b]
                        + (sum(out) + nuisance_weight[k] + coefficients_lpdf(c | coef_mean, coef_sd, coef_centre));
      }
    }
    return joint;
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

  // The source
  vector<lower=0>[N] distance;                  // from each row to the source, in your unit
  int<lower=1, upper=3> kernel;                 // 1 step, 2 exp(-d), 3 exp(-d^2), at d = distance / distance_scale
  real<lower=0> distance_scale;                 // usually max(distance)
  vector<lower=0>[2] radius_bounds;             // least and greatest radius, in your unit

  // The field. For none, set M = J = Q = H = 0 and field_scale = 1, and leave the arrays empty.
  int<lower=0> M;                               // distinct locations
  array[M > 0 ? N : 0] int<lower=1, upper=M> location;  // each row's location
  int<lower=0> J;                               // knots; J = M and Q = 0 give the exact process
  matrix<lower=0>[J, J] knot_distance;          // between knots, in your unit
  int<lower=0, upper=J> Q;                      // knots that each location is kriged from
  array[Q, M] int<lower=1, upper=J> nearest;    // those knots
  array[Q] vector<lower=0>[M] nearest_distance; // and the distances to them
  real<lower=0> field_scale;                    // usually the largest distance between locations

  // Priors. [family, a, b] is 1 normal, 2 gamma, 3 inverse gamma, 4 beta or 5 uniform, with its two parameters.
  // Those of parameters that your model lacks still need values.
  vector[P + 1] coef_mean;                      // normal priors of beta and then the effect: means
  vector<lower=0>[P + 1] coef_sd;               // and sds; published: 100
  vector[P + 1] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
  vector[3] radius_prior;                       // [5, 0, 1] is uniform on radius_bounds; a beta is stretched over them
  vector[3] spatial_var_prior;                  // published: [3, 3, 2]
  vector[3] spatial_decay_prior;                // of spatial_decay * field_scale; published: [2, 1, 1]
  vector[3] noise_var_prior;                    // Gaussian family; published: [3, 0.01, 0.01]
  array[2] int<lower=1> dispersion_bounds;      // negative binomial family; published: [1, 100]

  // Blocks of radii, each with its own map from z to (beta, effect), so that their modes coincide. Any
  // choice gives the same posterior. By hand: G = 1, no cuts, a shift of zeros and an identity scale.
  int<lower=1> G;                               // blocks
  vector[G - 1] block_cuts;                     // increasing radii that separate them, each one of the distances
  array[G] vector[P + 1] block_shift;           // (beta, effect) at z = 0
  array[G] matrix[P + 1, P + 1] block_scale;    // lower triangular, with a positive diagonal

  // A guide to what the data say of the field; see guided(). Any choice gives the same posterior. By hand: H = 0.
  int<lower=0> H;                               // combinations that the data pin
  matrix[J, H] guide;                           // their weights on the field at the knots, over their sds
  vector[H] guide_aim;                          // their values
}
transformed data {
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  array[N] int order = sort_indices_asc(distance);
  vector[N] d = distance[order];
  vector[N] exposure = kernel == 1 ? rep_vector(1, N) : exp(-((d / distance_scale) ^ (kernel - 1)));
  vector[N] y_sorted = y[order];
  vector[N] trials_sorted = trials[order];
  vector[N] offsets_sorted = offsets[order];
  matrix[N, P] X_sorted = X[order];
  array[size(location)] int site = M > 0 ? location[order] : location;
  array[Q * Q, M] int pair = knot_pairs(nearest, M, J);
  vector[P + 1] lift = append_row(intercept, 0);
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  int K = count_nuisance(family, dispersion_bounds);

  int C = size(first_outside(d, radius_bounds));
  array[C] int beyond = first_outside(d, radius_bounds);
  vector[C + 1] edge = interval_edges(d, beyond, radius_bounds);
  vector[C] right_edge = tail(edge, C);
  array[G + 1] int first = block_starts(edge, block_cuts);
  array[C] int block = block_of(first);
  vector[C] log_prior = interval_log_prior(edge, radius_prior, radius_bounds) + block_log_volumes(block_scale)[block];
}
parameters {
  vector[P + 1] z;
  array[family == 1] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[K > 1] real<lower=dispersion_bounds[1] - 0.5, upper=dispersion_bounds[2] + 0.5> dial;
  array[M > 0] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[M > 0] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_decay;
  vector[J] knot_x;
  vector[Q > 0 ? M : 0] remainder_z;
}
transformed parameters {
  vector[M] field;  // the spatial process at each location
  vector[Q > 0 ? J : 0] knot_field;
  real knot_log_density = 0;
  if (M > 0) {
    real decay = scaled_decay[1] / field_scale;
    real field_sd = sqrt(spatial_var[1]);
    matrix[J, J] L = knot_factor(1, decay, knot_distance);
    matrix[J, H] loading;
    if (H > 0) loading = field_sd * (guide' * L)';
    vector[J + 1] knot_z = guided(knot_x, loading, guide_aim);
    knot_log_density = knot_z[J + 1];
    if (Q == 0) {
      field = field_sd * (L * knot_z[1:J]);
    } else {
      knot_field = field_sd * (L * knot_z[1:J]);
      matrix[M, 2] parts = field_parts(1, decay, knot_field, M, knot_distance, nearest, nearest_distance, pair);
      field = parts[:, 1] + field_sd * sqrt(parts[:, 2]) .* remainder_z;
    }
  }
}
model {
  vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
  target += log_sum_exp(to_vector(log_joint(
      block_coefficients(z, block_shift, block_scale), M > 0 ? mean(field[site]) : 0,
      M > 0 ? offsets_sorted + field[site] : offsets_sorted, nuisance,
      nuisance_log_weights(family, nuisance, dial, counts), family, y_sorted, trials_sorted, X_sorted, exposure,
      lift, coef_mean, coef_sd, coef_centre, beyond, log_prior, first)));
  if (family == 1) noise_var[1] ~ prior(noise_var_prior);
  if (M > 0) {
    spatial_var[1] ~ prior(spatial_var_prior);
    scaled_decay[1] ~ prior(spatial_decay_prior);
    target += knot_log_density;
    remainder_z ~ std_normal();
  }
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the predictor, at distance 0
  real radius;                           // how far the effect reaches, in your unit
  array[family == 4] real dispersion;    // the negative binomial's r
  array[M > 0] real spatial_decay;       // the field's decay, per your unit; its range is the inverse
  {
    vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
    array[G] vector[P + 1] coef = block_coefficients(z, block_shift, block_scale);
    real level = M > 0 ? mean(field[site]) : 0;
    int state = categorical_rng(softmax(to_vector(log_joint(
        coef, level, M > 0 ? offsets_sorted + field[site] : offsets_sorted, nuisance,
        nuisance_log_weights(family, nuisance, dial, counts), family, y_sorted, trials_sorted, X_sorted, exposure,
        lift, coef_mean, coef_sd, coef_centre, beyond, log_prior, first))));
    int c = (state - 1) % C + 1;
    int k = (state - 1) %/% C + 1;
    int g = block[c];
    vector[P + 1] drawn = coef[g] - lift * (level + intercept_gap(family, nuisance[k]));
    beta = drawn[1:P];
    effect = drawn[P + 1];
    radius = radius_rng(edge[c], right_edge[c], radius_prior, radius_bounds);
    if (family == 4) dispersion[1] = nuisance[k];
    if (M > 0) spatial_decay[1] = scaled_decay[1] / field_scale;
  }
}

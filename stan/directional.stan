// Directional: a source's reach that varies with direction.
//
//   predictor[i] = offset[i] + X[i] * beta + effect * kernel(distance[i]) * (distance[i] <= R(angle[i]))
//   log R(angle) = log(base_radius) + eta(angle)
//
// eta is a Gaussian process on the circle, carried by knots. What the knots leave out is independent between
// rows and integrated out, so each row's likelihood is a mixture of inside and outside.
functions {
  #include functions/priors.stan
  #include functions/families.stan
  #include functions/fields.stan
  #include functions/circle.stan

  /**
   * Log density of the data and coefficients jointly with each value of the family's nuisance.
   *
   * @param coef the sampled beta and effect
   * @param margin each row's log R - log distance
   * @param blur the variance of the margin
   * @param exposure each row's kernel, unless that is the spherical one
   */
  vector log_joint(vector coef, vector margin, vector blur, vector nuisance, vector nuisance_weight, int kernel,
                   int family, data vector y, data vector trials, data vector offsets, data matrix X,
                   data vector exposure, data vector lift, data vector coef_mean, data vector coef_sd,
                   data vector coef_centre) {
    int P = cols(X);
    vector[rows(y)] shape = kernel == 5 ? spherical(exp(-margin)) : exposure;
    vector[rows(y)] odds = 1.702 * margin ./ sqrt(blur);  // log odds of being inside
    vector[rows(nuisance)] joint = nuisance_weight - (kernel == 5 ? 0 : sum(log1p_exp(odds)));
    for (k in 1:rows(nuisance)) {
      vector[P + 1] c = coef - lift * intercept_gap(family, nuisance[k]);
      vector[rows(y)] eta = offsets + X * c[1:P];
      vector[rows(y)] inside = log_lik(family, y, trials, eta + c[P + 1] * shape, nuisance[k]);
      joint[k] += coefficients_lpdf(c | coef_mean, coef_sd, coef_centre);
      if (kernel == 5) {
        joint[k] += sum(inside);
      } else {
        vector[rows(y)] outside = log_lik(family, y, trials, eta, nuisance[k]);
        joint[k] += sum(outside) + sum(log1p_exp(odds + inside - outside));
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
  vector[N] angle;                              // degrees counterclockwise from east; any value at the source
  real<lower=0> distance_scale;                 // max(distance) or more; d = distance / distance_scale, and base_radius is below it
  int<lower=1, upper=5> kernel;                 // 1 step, 2 max(d) - d, 3 exp(-d), 4 exp(-d^2), 5 spherical in d / R

  // The radius
  int<lower=2> J;                               // knots
  vector[J] knot_angle;                         // their distinct angles, in degrees
  int<lower=0, upper=1> remainder;              // 1 integrates out what the knots leave; 0 is the plain predictive process
  real<lower=0> softness;                       // least sd of the edge, in log distance; 0.01, or 0.005 in the plain form
                                                // (the spherical kernel has no edge, and uses neither)

  // Priors. [family, a, b] is 1 normal, 2 gamma, 3 inverse gamma, 4 beta or 5 uniform, with its two parameters.
  // Those of parameters that your model lacks still need values.
  vector[P + 1] coef_mean;                      // normal priors of beta and then the effect: means
  vector<lower=0>[P + 1] coef_sd;               // and sds; published: 100
  vector[P + 1] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
  vector[3] base_radius_prior;                  // of base_radius / distance_scale, below 1; published: [4, 1, 1]
  vector[3] radius_var_prior;                   // published: [3, 0.01, 0.01]
  vector[3] radius_decay_prior;                 // per radian; published: [2, 1, 1]
  vector[3] noise_var_prior;                    // Gaussian family; published: [3, 0.01, 0.01]
  array[2] int<lower=1> dispersion_bounds;      // negative binomial family; published: [1, 100]

  // What the sampler moves. Any choice gives the same posterior.
  vector[P + 1] coef_shift;                     // (beta, effect) = coef_shift + coef_scale * z; zeros will do
  matrix[P + 1, P + 1] coef_scale;              // the identity will do
  int<lower=0, upper=1> centred;                // 1 moves log R at the knots, for strong data; 0 moves standard normals
}
transformed data {
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  vector[N] d = distance / distance_scale;
  vector[N] log_d = log(fmax(d, 1e-30));
  vector[N] exposure = kernel == 2 ? max(d) - d : kernel == 3 ? exp(-d) : kernel == 4 ? exp(-square(d)) : rep_vector(1, N);
  vector[P + 1] lift = append_row(intercept, 0);
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  int K = count_nuisance(family, dispersion_bounds);

  int H = rows(circle_nodes(knot_angle));
  vector[H] node = circle_nodes(knot_angle);
  array[H] int next = append_array(linspaced_int_array(H - 1, 2, H), {1});
  vector[H] gap = append_row(tail(node, H - 1), node[1] + 2 * pi()) - node;
  matrix[J, J] knot_arc = arcs(to_radians(knot_angle), to_radians(knot_angle));
  matrix[J, H] knot_node_arc = arcs(to_radians(knot_angle), node);
  array[H] int knot_at_node;
  for (h in 1:H) knot_at_node[h] = sort_indices_asc(knot_node_arc[:, h])[1];
  array[N] int before = node_before(to_radians(angle), node);
  vector[N] past = pi() - abs(pi() - abs(to_radians(angle) - node[before]));
}
parameters {
  vector[P + 1] z;
  array[family == 1] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[K > 1] real<lower=dispersion_bounds[1] - 0.5, upper=dispersion_bounds[2] + 0.5> dial;
  real<lower=least(base_radius_prior), upper=fmin(most(base_radius_prior), 1)> scaled_base;
  real<lower=least(radius_var_prior), upper=most(radius_var_prior)> radius_var;  // the variance of log R around the circle
  real<lower=least(radius_decay_prior), upper=most(radius_decay_prior)> radius_decay;  // the decay of its correlation, per radian
  vector[J] knot_value;
}
model {
  vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
  matrix[J, J] L = cholesky_decompose(add_diag(exp(-radius_decay * knot_arc), 1e-10));
  vector[J] eta = centred ? knot_value - log(scaled_base) : sqrt(radius_var) * (L * knot_value);
  matrix[N, 2] kriged = krige_circle(radius_decay, eta, L, knot_node_arc, knot_at_node, next, gap, before, past);
  target += log_sum_exp(log_joint(
      coef_shift + coef_scale * z, log(scaled_base) + kriged[:, 1] - log_d,
      remainder * radius_var * kriged[:, 2] + square(softness), nuisance,
      nuisance_log_weights(family, nuisance, dial, counts), kernel, family, y, trials, offsets, X, exposure, lift,
      coef_mean, coef_sd, coef_centre));
  if (centred) {
    eta ~ multi_normal_cholesky(rep_vector(0, J), sqrt(radius_var) * L);
  } else {
    knot_value ~ std_normal();
  }
  scaled_base ~ prior(base_radius_prior);
  radius_var ~ prior(radius_var_prior);
  radius_decay ~ prior(radius_decay_prior);
  if (family == 1) noise_var[1] ~ prior(noise_var_prior);
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the predictor, where the kernel is 1
  real base_radius;                      // the radius where eta is 0, in your unit
  vector[J] knot_radius;                 // the radius at each of knot_angle, in your unit
  array[family == 4] real dispersion;    // the negative binomial's r
  {
    vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
    matrix[J, J] L = cholesky_decompose(add_diag(exp(-radius_decay * knot_arc), 1e-10));
    vector[J] eta = centred ? knot_value - log(scaled_base) : sqrt(radius_var) * (L * knot_value);
    vector[P + 1] coef = coef_shift + coef_scale * z;
    if (family == 4) {
      matrix[N, 2] kriged = krige_circle(radius_decay, eta, L, knot_node_arc, knot_at_node, next, gap, before, past);
      int k = categorical_logit_rng(log_joint(
          coef, log(scaled_base) + kriged[:, 1] - log_d, remainder * radius_var * kriged[:, 2] + square(softness),
          nuisance, nuisance_log_weights(family, nuisance, dial, counts), kernel, family, y, trials, offsets, X,
          exposure, lift, coef_mean, coef_sd, coef_centre));
      dispersion[1] = nuisance[k];
      coef -= lift * intercept_gap(family, nuisance[k]);
    }
    beta = coef[1:P];
    effect = coef[P + 1];
    base_radius = distance_scale * scaled_base;
    knot_radius = base_radius * exp(eta);
  }
}

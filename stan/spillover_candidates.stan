// Spillover from a source that is one of S candidates.
//
//   predictor[i] = offset[i] + X[i] * beta + effect * kernel(distances[s][i]) * (distances[s][i] <= radius)
//                  + field[location[i]],   for one candidate s
//
// The candidate and the radius are summed out together in likelihood/spillover_candidates.stan, and drawn in
// generated quantities. The field is that of spillover_neighbours.stan.
functions {
  #include functions/priors.stan
  #include functions/families.stan
  #include functions/kernels.stan
  #include functions/intervals.stan
  #include functions/fields.stan
  #include functions/neighbours.stan
  #include functions/segments.stan
  #include functions/blocks.stan
  #include functions/states.stan
}
data {
  #include data/outcome.stan

  // The candidates
  int<lower=1> S;                               // candidates
  array[S] vector<lower=0>[N] distances;        // from each row to each, in your unit
  vector<lower=0>[S] candidate_weight;          // their prior weights
  array[S] vector<lower=0>[2] radius_bounds;    // each one's least and greatest radius
  int<lower=1, upper=3> kernel;                 // 1 step, 2 exp(-d), 3 exp(-d^2), at d = distance / distance_scale
  real<lower=0> distance_scale;                 // usually the largest distance

  #include data/neighbours.stan

  #include data/priors.stan
  #include data/spillover_priors.stan

  // For the sampler: stretches of each candidate's radii, each in a block with its own map from z to (beta, effect), so
  // that their modes coincide. Any that cover each candidate's bounds once give the same posterior.
  // By hand: C = S stretches with those bounds, all in G = 1 block, with a shift of zeros and an identity scale.
  int<lower=1> C;                               // stretches
  array[C] int<lower=1, upper=S> stretch_candidate;  // each one's candidate
  array[C] vector<lower=0>[2] stretch_bounds;   // and radii
  int<lower=1> G;                               // blocks
  array[C] int<lower=1, upper=G> stretch_block; // each stretch's
  array[G] vector[P + 1] block_shift;           // (beta, effect) at z = 0
  array[G] matrix[P + 1, P + 1] block_scale;    // lower triangular, with a positive diagonal
}
transformed data {
  #include prepare/outcome.stan
  #include prepare/neighbours.stan
  vector[P + 1] lift = append_row(intercept, 0);
  array[S * N] int order;  // each candidate's rows in turn, nearest first
  for (s in 1:S) order[(N * (s - 1) + 1):(N * s)] = sort_indices_asc(distances[s]);

  if (has_field && !is_prior(spatial_var_prior)) reject("spatial_var_prior is not a valid [family, a, b]");
  if (has_field && !is_prior(spatial_decay_prior)) reject("spatial_decay_prior is not a valid [family, a, b]");
  if (max(candidate_weight) == 0) reject("candidate_weight must not be all 0");
  if (has_ends(radius_prior) && radius_prior[3] > max(radius_bounds[:, 2])) print("radius_prior is cut off at radius_bounds");
  array[S] vector[2] spans;
  for (s in 1:S) spans[s] = radius_support(radius_prior, radius_bounds[s]);
  vector[S] covered = rep_vector(0, S);

  // Stretch c has an interval for each number of rows inside, from fewest[c] to most_inside[c]. Ties give empty ones.
  array[C] int fewest;
  array[C] int most_inside;
  array[C] vector[N + 2] edges;
  array[C] vector[N + 1] log_priors;
  matrix[S, C] belongs = rep_matrix(0, S, C);
  vector[G] volume = block_log_volumes(block_scale);
  for (c in 1:C) {
    int s = stretch_candidate[c];
    vector[2] span = spans[s];
    vector[2] ends = fmin(fmax(stretch_bounds[c], span[1]), span[2]);
    covered[s] += (ends[2] - ends[1]) / (span[2] - span[1]);
    fewest[c] = rank(append_row(ends[1], distances[s]), 1);
    most_inside[c] = rank(append_row(ends[2], distances[s]), 1);
    vector[N + 2] edge = fmin(fmax(append_row(0, append_row(sort_asc(distances[s]), span[2])), ends[1]),
                              ends[2]);
    edges[c] = edge;
    log_priors[c] = fmax(interval_log_prior(edge, radius_prior, span) - interval_log_prior(span, radius_prior, span)[1]
                         + log(candidate_weight[s]), -1e30) + volume[stretch_block[c]];
    belongs[s, c] = 1;
  }
  if (max(abs(covered - 1)) > 1e-6) reject("stretch_bounds must cover each candidate's radius_bounds once");
}
parameters {
  vector[P + 1] z;
  #include parameters/family.stan
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_decay;
  vector[M] field_x;
}
transformed parameters {
  vector[M] field;  // the spatial process at each location
  real field_log_density = 0;
  if (has_field) {
    #include likelihood/neighbours.stan
  }
}
model {
  #include likelihood/spillover_candidates.stan
  matrix[C, K] joint;
  for (c in 1:C) {
    for (k in 1:K) {
      #include likelihood/stretch.stan
      joint[c, k] = log_sum_exp(by_interval);
    }
  }
  target += log_sum_exp(to_vector(joint));
  if (has_field) {
    target += field_log_density;
    spatial_var[1] ~ prior(spatial_var_prior);
    scaled_decay[1] ~ prior(spatial_decay_prior);
  }
  #include likelihood/family_prior.stan
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the predictor, at distance 0
  real radius;                           // how far the effect reaches, in your unit
  real candidate;                        // which one is the source
  array[has_dispersion] real dispersion; // the negative binomial's r
  array[has_field] real spatial_decay;   // the field's decay, per your unit; its range is the inverse
  vector[S] candidate_probability;       // of each, given this draw; its mean over draws is the posterior
  vector[S] candidate_radius;            // averaged over draws with those weights: each one's mean radius
  vector[S] candidate_effect;            // and mean effect
  real log_density;                      // with no field: the model block's, for a sampler that skips it
  {
    #include likelihood/spillover_candidates.stan
    // Each stretch and value of the nuisance draws an interval, and then one of them is drawn.
    vector[C * K] joint;
    vector[C * K] low;
    vector[C * K] high;
    vector[C * K] mean_radius;
    for (c in 1:C) {
      for (k in 1:K) {
        #include likelihood/stretch.stan
        vector[b - a + 1] chance = softmax(by_interval);
        vector[b - a + 1] left = edges[c, (a + 1):(b + 1)];
        vector[b - a + 1] right = edges[c, (a + 2):(b + 2)];
        int drawn = categorical_rng(chance);
        joint[c + C * (k - 1)] = log_sum_exp(by_interval);
        low[c + C * (k - 1)] = left[drawn];
        high[c + C * (k - 1)] = right[drawn];
        if (radius_prior[1] == UNIFORM_PRIOR()) {
          mean_radius[c + C * (k - 1)] = 0.5 * dot_product(chance, left + right);
        } else {
          mean_radius[c + C * (k - 1)]
              = radius_rng(left[drawn], right[drawn], radius_prior, spans[stretch_candidate[c]]);
        }
      }
    }
    #include outputs/log_density.stan
    vector[C * K] chances = softmax(joint);
    int state = categorical_rng(chances);
    int chosen = (state - 1) % C + 1;
    int value = (state - 1) %/% C + 1;
    int block = stretch_block[chosen];
    int source = stretch_candidate[chosen];
    vector[P + 1] coefficients = coef[block] - lift * (level + intercept_gap(family, nuisance[value]));
    beta = coefficients[1:P];
    effect = coefficients[P + 1];
    radius = radius_rng(low[state], high[state], radius_prior, spans[source]);
    candidate = source;
    if (has_dispersion) dispersion[1] = nuisance[value];
    if (has_field) spatial_decay[1] = scaled_decay[1] / field_scale;
    vector[C] share = to_matrix(chances + 1e-300, C, K) * rep_vector(1, K);
    candidate_probability = belongs * share;
    candidate_radius = belongs * (to_matrix((chances + 1e-300) .* mean_radius, C, K) * rep_vector(1, K)) ./ candidate_probability;
    candidate_effect = belongs * (share .* to_vector(coef[:, P + 1])[stretch_block]) ./ candidate_probability;
  }
}

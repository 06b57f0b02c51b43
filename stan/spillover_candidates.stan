// Spillover from a source that is one of S candidates.
//
//   predictor[i] = offsets[i] + X[i] * beta + effect * kernel(distances[s][i]) * (distances[s][i] <= radius)
//                  + field[location[i]],   for one candidate s
//
// The candidate and the radius are summed out together in the model block, and drawn in generated quantities.
// The field is that of spillover_neighbours.stan.
functions {
  #include functions/priors.stan
  #include functions/ties.stan
  #include functions/families.stan
  #include functions/dispersion.stan
  #include functions/kernels.stan
  #include functions/radius.stan
  #include functions/segments.stan
  #include functions/spherical.stan
  #include functions/neighbours.stan
  #include functions/neighbour_field.stan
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
  int has_field = M > 0;
  int is_step = kernel == STEP_KERNEL();
  int has_noise = family == GAUSSIAN();
  int has_dispersion = family == NEGATIVE_BINOMIAL();
  int K = count_nuisance(family, dispersion_bounds);  // values of the nuisance that are summed over
  int is_continuous = has_noise || (has_dispersion && dispersion_bounds[1] == 0);  // the nuisance has noise_var_prior
  vector[2] dial_bounds = auxiliary_bounds(family, dispersion_bounds, noise_var_prior);
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  if (!suits_family(family, y, trials)) reject("y is impossible in this family, or trials is not all 1 outside the binomial");
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  if (is_continuous && !is_prior(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
  if (has_field && !is_prior(spatial_var_prior)) reject("spatial_var_prior is not a valid [family, a, b]");
  if (has_field && !is_prior(spatial_decay_prior)) reject("spatial_decay_prior is not a valid [family, a, b]");
  if (max(candidate_weight) == 0) reject("candidate_weight must not be all 0");
  vector[P + 1] to_intercept = append_row(intercept, 0);

  // Each candidate's radii, and its rows in turn, nearest first
  array[S] vector[2] support;
  array[S * N] int order;
  for (s in 1:S) {
    support[s] = radius_support(radius_prior, radius_bounds[s]);
    order[(N * (s - 1) + 1):(N * s)] = sort_indices_asc(distances[s]);
  }

  // Stretch c has an interval for each number of rows inside, from fewest_inside[c] to most_inside[c]. With i rows
  // inside, it runs from edge[c, i + 1] to edge[c, i + 2]. Ties give empty intervals.
  array[C] int fewest_inside;
  array[C] int most_inside;
  array[C] int interval_count;
  array[C] vector[N + 2] edge;
  array[C] vector[N + 1] log_prior;
  matrix[S, C] belongs = rep_matrix(0, S, C);
  vector[C] covered;  // the share of its candidate's radii
  for (c in 1:C) {
    int s = stretch_candidate[c];
    vector[2] span = support[s];
    vector[2] ends = fmin(fmax(stretch_bounds[c], span[1]), span[2]);
    vector[N + 2] clipped = fmin(fmax(append_row(0, append_row(sort_asc(distances[s]), span[2])), ends[1]), ends[2]);
    real log_weight = log(candidate_weight[s]) - interval_log_prior(span, radius_prior, span)[1];
    fewest_inside[c] = rank(append_row(ends[1], distances[s]), 1);
    most_inside[c] = rank(append_row(ends[2], distances[s]), 1);
    interval_count[c] = most_inside[c] - fewest_inside[c] + 1;
    edge[c] = clipped;
    log_prior[c] = fmax(interval_log_prior(clipped, radius_prior, span) + log_weight, -1e30)
                   + sum(log(diagonal(block_scale[stretch_block[c]])));
    belongs[s, c] = 1;
    covered[c] = (ends[2] - ends[1]) / (span[2] - span[1]);
  }
  if (max(abs(belongs * covered - 1)) > 1e-6) reject("stretch_bounds must cover each candidate's radius_bounds once");
  int E = sum(interval_count);  // intervals in all
  array[C + 1] int interval_start = starts_of(interval_count);
  array[C] int by_block = sort_indices_asc(stretch_block);
  array[G + 1] int block_start = starts_of(count_each(stretch_block, G));

  // The field's kriging weights
  array[V + 1] int wave_start = starts_of(wave_size);
  array[B * M] int parent;
  matrix[(B + 1) * M, T] kriging;
  if (has_field) {
    array[(B + 1) * M] int member = members_of(neighbour, M);
    parent = parents_of(member, M);
    kriging = kriging_table(exp(log_decay_grid) / field_scale, member, member_distances(position, member));
  }
}
parameters {
  vector[P + 1] z;  // beta and the effect, before a block's shift and scale
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dispersion && (K > 1 || is_continuous)] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;  // auxiliary to r
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_decay;  // decay * field_scale
  vector[M] field_x;  // the field at each place, partially centred
}
transformed parameters {
  vector[M] field;  // the spatial process at each location
  real field_log_density = 0;
  if (has_field) {
    vector[(B + 1) * M] at_decay = kriging * grid_weights(log(scaled_decay[1]), log_decay_grid);
    vector[M + 1] by_place = neighbour_field(field_x, at_decay, spatial_var[1], hint, hint_precision, parent, wave_start);
    field = by_place[place];
    field_log_density = by_place[M + 1];
  }
}
model {
  #include likelihood/spillover_candidates.stan
  target += log_sum_exp(to_vector(joint));
  if (is_continuous) target += prior_lpdf(nuisance[1] | noise_var_prior);
  if (has_field) {
    target += field_log_density;
    spatial_var[1] ~ prior(spatial_var_prior);
    scaled_decay[1] ~ prior(spatial_decay_prior);
  }
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the predictor, at distance 0
  real radius;                           // how far the effect reaches, in your unit
  real candidate;                        // which one is the source
  array[has_dispersion] real dispersion; // the negative binomial's r
  array[has_field] real spatial_decay;   // the field's decay, per your unit; its range is the inverse
  vector[S] candidate_probability;       // that each is the source, given this draw; its mean over draws is the posterior
  vector[S] candidate_radius;            // the radius if each is the source, given this draw
  vector[S] candidate_effect;            // the effect if each is the source, given this draw
  real log_density;                      // with no field: the model block's, for a sampler that skips it
  {
    #include likelihood/spillover_candidates.stan
    log_density = log_sum_exp(to_vector(joint)) + (is_continuous ? prior_lpdf(nuisance[1] | noise_var_prior) : 0);

    // A state is a stretch and a value of the nuisance. Each draws an interval, and then one state is drawn.
    // stanli 0.24: in the other order, the drawn stretch would set the sizes of vectors.
    vector[C * K] drawn_left;
    vector[C * K] drawn_right;
    vector[C * K] mean_radius;
    for (k in 1:K) {
      vector[E] terms = by_interval[k];
      for (c in 1:C) {
        int n = interval_count[c];
        vector[n] chance = softmax(segment(terms, interval_start[c], n));
        vector[n] left = edge[c, (fewest_inside[c] + 1):(most_inside[c] + 1)];
        vector[n] right = edge[c, (fewest_inside[c] + 2):(most_inside[c] + 2)];
        int drawn = categorical_rng(chance);
        drawn_left[c + C * (k - 1)] = left[drawn];
        drawn_right[c + C * (k - 1)] = right[drawn];
        if (radius_prior[1] == UNIFORM_PRIOR()) {
          mean_radius[c + C * (k - 1)] = 0.5 * dot_product(chance, left + right);
        } else {
          mean_radius[c + C * (k - 1)] = radius_rng(left[drawn], right[drawn], radius_prior, support[stretch_candidate[c]]);
        }
      }
    }
    vector[C * K] chances = softmax(to_vector(joint));
    int state = categorical_rng(chances);
    int stretch = (state - 1) % C + 1;  // stanli 0.24: an index that was drawn must be a plain variable
    int value = (state - 1) %/% C + 1;
    int its_block = stretch_block[stretch];
    int source = stretch_candidate[stretch];
    vector[P + 1] coef = sampled[its_block] - to_intercept * (field_mean + log_dispersion(family, nuisance[value]));
    beta = coef[1:P];
    effect = coef[P + 1];
    radius = radius_rng(drawn_left[state], drawn_right[state], radius_prior, support[source]);
    candidate = source;
    if (has_dispersion) dispersion[1] = nuisance[value];
    if (has_field) spatial_decay[1] = scaled_decay[1] / field_scale;

    vector[C] share = to_matrix(chances + 1e-300, C, K) * rep_vector(1, K);
    vector[C] weighted_radius = to_matrix((chances + 1e-300) .* mean_radius, C, K) * rep_vector(1, K);
    candidate_probability = belongs * share;
    candidate_radius = belongs * weighted_radius ./ candidate_probability;
    candidate_effect = belongs * (share .* to_vector(sampled[:, P + 1])[stretch_block]) ./ candidate_probability;
  }
}

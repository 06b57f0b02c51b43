vector[P] beta_before;                 // coefficients of X up to the change
vector[P] beta_after;                  // and after it
int change_index;                      // the position of change_time in `time`; M means no change
real change_time;                      // the last time before the change, in your unit
vector[M] change_probability;          // of each time, given this draw; its mean over draws is the posterior
vector[3] field_var;                   // the variances of U (shared), W (before) and V (after)
vector[3] time_decay;                  // their decays, per unit of time
vector[3] space_decay;                 // their decays, per unit of distance
vector[2 * nugget] noise_var;          // the noise variance before and after
vector[levels] level_var;              // the variance of the sites' levels, if the model has them
vector[S] season;                      // the coefficients of the season, if the model has one
real log_density;                      // the model block's, for a sampler that runs only this block
{
  row_vector[D - 1] normals = to_row_vector(normal_rng(rep_vector(0, D - 1), 1));
  vector[M * G] joint = rep_vector(negative_infinity(), M * G);  // for each pair of a block and a time
  array[M * G] vector[H + D - 1] values = rep_array(rep_vector(0, H + D - 1), M * G);
  for (g in 1:G) {
    #include likelihood/spacetime.stan
    joint[(M * (g - 1) + a):(M * (g - 1) + b)] = in_block;
    for (k in a:b) {
      matrix[D, D] L = factor[k - a + 1];
      values[M * (g - 1) + k]
          = append_row(theta[1:H], mdivide_right_tri_low(L[D, 1:(D - 1)] + normals, L[1:(D - 1), 1:(D - 1)])');
    }
  }
  log_density = log_sum_exp(joint);
  vector[M * G] chances = softmax(joint);
  change_probability = to_matrix(chances, M, G) * rep_vector(1, G);
  int pair = categorical_rng(chances);
  int drawn_index = time_of[pair];
  vector[H + D - 1] drawn = values[pair];
  vector[9] mirrored = drawn[{2, 1, 3, 5, 4, 6, 8, 7, 9}];
  int heads = bernoulli_rng(0.5);
  if (alike && drawn_index == M && heads) drawn[1:9] = mirrored;
  vector[D - 1] coef = coef_base + coef_map * tail(drawn, D - 1);
  change_index = drawn_index;
  change_time = time[drawn_index];
  field_var = drawn[1:3];
  time_decay = drawn[4:6];
  space_decay = drawn[7:9] / distance_scale;
  if (nugget) noise_var = drawn[10:11];
  if (levels) level_var[1] = drawn[H];
  beta_before = head(coef, P);
  beta_after = segment(coef, P + 1, P);
  if (S) season = tail(coef, S);
}

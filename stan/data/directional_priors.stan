vector[P + 1] coef_mean;                      // normal priors of beta and then the effect: means
vector<lower=0>[P + 1] coef_sd;               // and sds; published: 100
vector[P + 1] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
vector[3] base_radius_prior;                  // of base_radius / distance_scale, below 1; published: [4, 1, 1]
vector[3] radius_var_prior;                   // published: [3, 0.01, 0.01]
vector[3] radius_decay_prior;                 // per radian; published: [2, 1, 1]

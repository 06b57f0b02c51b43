vector[P + 1] coef_mean;                      // normal priors of beta and then the effect: means
vector<lower=0>[P + 1] coef_sd;               // and sds; published: 100
vector[P + 1] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
vector[3] radius_prior;                       // cut off at radius_bounds; [5, 0, 1] and a beta are stretched over them
vector[3] spatial_var_prior;                  // published: [3, 3, 2]
vector[3] spatial_decay_prior;                // of spatial_decay * field_scale; published: [2, 1, 1]

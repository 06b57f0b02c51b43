// The source
vector<lower=0>[N] distance;                  // from each row to the source, in your unit
int<lower=1, upper=3> kernel;                 // 1 step, 2 exp(-d), 3 exp(-d^2), at d = distance / distance_scale
real<lower=0> distance_scale;                 // usually max(distance)
vector<lower=0>[2] radius_bounds;             // least and greatest radius, in your unit

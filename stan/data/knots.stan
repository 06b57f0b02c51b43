int<lower=0> J;                               // knots; J = M and Q = 0 give the exact process
matrix<lower=0>[J, J] knot_distance;          // between knots, in your unit
int<lower=0, upper=J> Q;                      // knots that each location is kriged from
array[Q, M] int<lower=1, upper=J> nearest;    // those knots
array[Q] vector<lower=0>[M] nearest_distance; // and the distances to them
real<lower=0> field_scale;                    // usually the largest distance between locations

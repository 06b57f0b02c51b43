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

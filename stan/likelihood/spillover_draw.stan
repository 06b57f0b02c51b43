#include outputs/state.stan
beta = drawn[1:P] - intercept * level;
effect = drawn[P + 1];
radius = radius_rng(left, right, radius_prior, span);
if (has_field) spatial_decay[1] = scaled_decay[1] / field_scale;

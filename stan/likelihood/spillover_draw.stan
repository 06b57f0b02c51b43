// The radius's interval and the nuisance are drawn from `joint`, and they give the coefficients.
int state = categorical_rng(softmax(to_vector(joint)));
int c = (state - 1) % C + 1;
int k = (state - 1) %/% C + 1;
int g = block[c];
vector[P + 1] drawn = coef[g] - lift * (level + intercept_gap(family, nuisance[k]));
beta = drawn[1:P];
effect = drawn[P + 1];
radius = radius_rng(edge[c], right_edge[c], radius_prior, radius_bounds);
if (has_dispersion) dispersion[1] = nuisance[k];
if (has_field) spatial_decay[1] = scaled_decay[1] / field_scale;

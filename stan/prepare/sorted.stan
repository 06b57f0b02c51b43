// The rows in the given `order`
vector[N] y_sorted = y[order];
vector[N] trials_sorted = trials[order];
vector[N] offsets_sorted = offsets[order];
matrix[N, P] X_sorted = X[order];

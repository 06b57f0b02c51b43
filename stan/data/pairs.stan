// Locations and the sources in reach of them
int<lower=1> M;                               // locations
array[N] int<lower=1, upper=M> location;      // each row's location; every location has a row
array[M] int<lower=0> reach;                  // sources no farther than the greatest radius; for presence, at most 1
vector<lower=0>[sum(reach)] pair_distance;    // their distances in your unit: location 1's, nearest first, then location 2's...
int<lower=0, upper=1> smooth;                 // 0 counts the sources inside; 1 weights them by the spherical curve
int<lower=1> D;                               // columns of Z
matrix[M, D] Z;                               // covariates of the effect; a column of ones for a common effect

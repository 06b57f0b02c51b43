// The optional parts of a study. One that is 0, or beyond F, is off, and its entries have size zero.
int<lower=0> F;                               // parts that are stated
array[F] int<lower=0> parts;                  // the first is 1 if the pairs of a location and a source have weights

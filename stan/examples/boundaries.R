# Which neighbouring counties of North Carolina differ in their rate of sudden infant death?
# Run `Rscript boundaries.R` from anywhere, or setwd() to this folder and go line by line. Needs cmdstanr.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
here <- if (length(script)) dirname(gsub("~+~", " ", script, fixed = TRUE)) else "."

counties <- read.csv(file.path(here, "../../data/nc_sids_counts.csv"))
pairs <- read.csv(file.path(here, "../../data/nc_sids_edges.csv"))
a <- match(pairs$a, counties$fips)
b <- match(pairs$b, counties$fips)
covers <- lapply(seq_len(nrow(counties)), function(i) c(i, b[a == i], a[b == i]))
data <- list(
  N = nrow(counties), P = 1, X = model.matrix(~1, counties), y = counties$deaths,
  expected = counties$expected, n = lengths(covers), stick = unlist(covers)
)

model <- cmdstanr::cmdstan_model(file.path(here, "boundaries.stan"), dir = tempdir())
fit <- model$sample(data, seed = 1, parallel_chains = 2, refresh = 0, iter_warmup = 500, iter_sampling = 500)
print(fit$summary(c("beta", "effect_var", "concentration")))

allocation <- unclass(fit$draws("allocation", format = "matrix"))
probability <- colMeans(allocation[, a] != allocation[, b])
boundaries <- data.frame(a = counties$county[a], b = counties$county[b], probability)
print(head(boundaries[order(-probability), ]), row.names = FALSE)

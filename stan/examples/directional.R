# How far from the Broad Street pump, in each direction, was a death from cholera more likely? In metres.
# Run `Rscript directional.R` from anywhere, or setwd() to this folder and go line by line. Needs cmdstanr.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
here <- if (length(script)) dirname(gsub("~+~", " ", script, fixed = TRUE)) else "."

homes <- read.csv(file.path(here, "../../data/snow.csv"))
east <- homes$east - 529390.9
north <- homes$north - 181024.6
data <- list(
  N = nrow(homes), P = 1, X = model.matrix(~1, homes), y = as.integer(homes$deaths > 0),
  distance = sqrt(east^2 + north^2), angle = (atan2(north, east) * 180 / pi) %% 360, J = 8
)

model <- cmdstanr::cmdstan_model(file.path(here, "directional.stan"), dir = tempdir())
fit <- model$sample(data, seed = 1, parallel_chains = 2, refresh = 0, adapt_delta = 0.95)
print(fit$summary(c("beta", "effect", "base_radius", "knot_radius")), width = 100)

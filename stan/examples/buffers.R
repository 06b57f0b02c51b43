# Within what radius does the number of water pumps best explain deaths from cholera? In metres.
# Run `Rscript buffers.R` from anywhere, or setwd() to this folder and go line by line. Needs cmdstanr.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
here <- if (length(script)) dirname(gsub("~+~", " ", script, fixed = TRUE)) else "."

homes <- read.csv(file.path(here, "../../data/snow.csv"))
pumps <- read.csv(file.path(here, "../../data/snow_pumps.csv"))
data <- list(
  N = nrow(homes), P = 1, S = nrow(pumps), X = model.matrix(~1, homes), y = homes$deaths, max_radius = 250,
  distance = sqrt(outer(homes$east, pumps$east, "-")^2 + outer(homes$north, pumps$north, "-")^2)
)

model <- cmdstanr::cmdstan_model(file.path(here, "buffers.stan"), dir = tempdir())
fit <- model$sample(data, seed = 1, parallel_chains = 2, refresh = 0)
print(fit$summary(c("beta", "effect", "radius")))

# How far from an incinerator is larynx cancer more common? Distances are in km.
# Run `Rscript spillover.R` from anywhere, or setwd() to this folder and go line by line. Needs cmdstanr.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
here <- if (length(script)) dirname(gsub("~+~", " ", script, fixed = TRUE)) else "."

homes <- read.csv(file.path(here, "../../data/chorley.csv"))
data <- list(
  N = nrow(homes), P = 1, X = model.matrix(~1, homes), y = homes$larynx,
  distance = sqrt((homes$x - 354.5)^2 + (homes$y - 413.6)^2)
)

model <- cmdstanr::cmdstan_model(file.path(here, "spillover.stan"), dir = tempdir())
fit <- model$sample(data, seed = 1, parallel_chains = 2, refresh = 0, adapt_delta = 0.95)
print(fit$summary(c("beta", "effect", "radius")))

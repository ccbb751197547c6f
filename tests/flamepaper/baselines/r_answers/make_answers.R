# Simulates a small study and records what MatchIt and Matching make of it.
# Run in this folder: Rscript make_answers.R
suppressPackageStartupMessages({
  library(MatchIt)
  library(Matching)
})

set.seed(1)
n <- 500
age <- round(rnorm(n, 40, 10), 4)
income <- round(exp(0.02 * age + rnorm(n, 0, 0.4)), 4)
urban <- rbinom(n, 1, 0.4)
smoker <- rbinom(n, 1, 0.2 + 0.2 * urban)
treated <- rbinom(n, 1, plogis(-3.6 + 0.05 * age + 0.2 * income + 0.6 * urban - 0.4 * smoker))
outcome <- round(0.2 * age + income + 2 * urban - smoker + 3 * treated + rnorm(n, 0, 0.5), 4)
data <- data.frame(age, income, urban, smoker, treated, outcome)
model <- treated ~ age + income + urban + smoker
x <- as.matrix(data[1:4])

# The control of each treated unit, as a row number from 0; NA in the controls' own rows.
partners <- function(treated_rows, control_rows) {
  stopifnot(!anyDuplicated(treated_rows))
  replace(rep(NA, n), treated_rows, control_rows - 1)
}
matchit_partners <- function(fit) {
  partners(as.integer(rownames(fit$match.matrix)), as.integer(fit$match.matrix))
}

score <- matchit(model, data, method = NULL, distance = "glm")$distance
# Given the scores themselves and replace = TRUE, MatchIt 4.5.1 takes the nearest control from below
# even when one above is closer. Given their distances it takes the nearest, as Matching does.
gaps <- abs(outer(score[treated == 1], score[treated == 0], "-"))
propensity <- matchit(model, data, method = "nearest", distance = gaps, replace = TRUE)
by_matching <- Match(outcome, treated, score, distance.tolerance = 0)
stopifnot(as.integer(propensity$match.matrix) == by_matching$index.control)

mahalanobis <- matchit(model, data, method = "nearest", distance = "mahalanobis", replace = TRUE)
# MatchIt's defaults: without replacement, and the highest score first. For the reason above it gets the
# distances, and so takes the treated in the order of the rows.
once_by_score <- function(model, data, score) {
  falling <- order(score, decreasing = TRUE)
  sorted <- data[falling, ]
  gaps <- abs(outer(score[falling][sorted$treated == 1], score[falling][sorted$treated == 0], "-"))
  matchit(model, sorted, distance = unname(gaps))
}
propensity_once <- once_by_score(model, data, score)
mahalanobis_once <- matchit(model, data, distance = "mahalanobis")
cem <- matchit(model, data, method = "cem")
cem_4_bins <- matchit(model, data, method = "cem", cutpoints = 4)

# GenMatch with its default population and stopping rule, from five seeds.
searches <- lapply(1:5, function(seed) {
  suppressWarnings(GenMatch(
    treated, x, distance.tolerance = 0, print.level = 0, int.seed = seed, unif.seed = seed
  ))
})
genetic <- lapply(searches, function(search) {
  Match(outcome, treated, x, Weight.matrix = search, distance.tolerance = 0)
})

write.csv(data.frame(
  data,
  propensity = score,
  propensity_partner = matchit_partners(propensity),
  mahalanobis_partner = matchit_partners(mahalanobis),
  propensity_partner_once = matchit_partners(propensity_once),
  mahalanobis_partner_once = matchit_partners(mahalanobis_once),
  genetic_partner = partners(genetic[[1]]$index.treated, genetic[[1]]$index.control),
  cem_stratum = as.integer(cem$subclass),
  cem_4_bins_stratum = as.integer(cem_4_bins$subclass)
), "units.csv", row.names = FALSE, na = "")

write.csv(data.frame(
  weight = t(sapply(searches, function(search) search$par)),
  p_value = t(sapply(searches, function(search) search$value)),
  att = sapply(genetic, function(fit) fit$est)
), "genetic.csv", row.names = FALSE)

# A small copy of the paper's main design, in which most distances tie. The outcome has no noise in
# `exact`, so that it does not matter which of several identical controls is taken.
set.seed(2)
bits <- matrix(rbinom(400 * 5, 1, 0.5), 400, dimnames = list(NULL, paste0("x", 1:5)))
tied <- data.frame(bits, treated = sample(rep(0:1, 200)))
tied$exact <- drop(bits %*% c(9, -11, 10, 12, -8)) + tied$treated * rowSums(bits)
tied$outcome <- round(tied$exact + rnorm(400), 4)
tied_model <- treated ~ x1 + x2 + x3 + x4 + x5
differences <- function(fit) {
  rows <- as.integer(rownames(fit$match.matrix))
  replace(rep(NA, 400), rows, tied$exact[rows] - tied$exact[as.integer(fit$match.matrix)])
}
tied_score <- matchit(tied_model, tied, method = NULL)$distance
averaged <- Match(tied$outcome, tied$treated, tied_score, distance.tolerance = 0)
averages <- tapply(tied$outcome[averaged$index.control], averaged$index.treated, mean)
rows <- as.integer(names(averages))
write.csv(data.frame(
  tied,
  propensity_effect_once = differences(once_by_score(tied_model, tied, tied_score)),
  mahalanobis_effect_once = differences(matchit(tied_model, tied, distance = "mahalanobis")),
  propensity_effect_averaged = replace(rep(NA, 400), rows, round(tied$outcome[rows] - averages, 8))
), "ties.csv", row.names = FALSE, na = "")

packages <- c("base", "MatchIt", "Matching", "rgenoud")
writeLines(paste(packages, sapply(packages, function(name) format(packageVersion(name)))), "versions.txt")

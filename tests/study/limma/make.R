# Makes up log levels, and writes what limma and aov make of them under several designs.
# Run it in this folder, with Debian's r-bioc-limma: Rscript make.R
library(limma)
set.seed(1)

ions <- 120
sections <- data.frame(
  group = rep(c("sham", "treated"), 6),
  sex = rep(c("f", "f", "m", "m"), 3),
  day = c(1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 1),
  weeks = c(8, 11, 9, 14, 12, 10, 15, 13, 8, 16, 11, 12),
  pair = rep(1:6, each = 2),
  three = c(rep(c("sham", "treated"), 5), "sham", "pilot")
)
detected <- round(runif(ions, 0.2, 1), 2)
sd <- 0.15 / detected * sqrt(4 / rchisq(ions, 4))
change <- rep(c(1, 0), c(20, ions - 20))
levels <- matrix(rnorm(ions * 12), ions) * sd + outer(change, sections$group == "treated")
levels <- round(levels, 3)
with_gaps <- levels
with_gaps[1:30, 1:3] <- NA

by_limma <- function(design, formula, term, values = levels, trend = FALSE) {
  fit <- lmFit(values, model.matrix(formula, sections))
  fit$Amean <- detected # what the trend follows
  fit <- eBayes(fit, trend = trend)
  data.frame(
    design, estimate = fit$coefficients[, term], se = fit$stdev.unscaled[, term] * fit$sigma,
    df = fit$df.residual, p = fit$p.value[, term]
  )
}

# Each pair is one animal, so the group varies within animals, and the sex between them.
by_strata <- function(values) {
  strata <- summary(aov(values ~ group * sex + Error(factor(pair)), sections))
  strata[["Error: Within"]][[1]]["group:sex", "F value"]
}

expected <- rbind(
  by_limma("plain", ~group, "grouptreated"),
  by_limma("trend", ~group, "grouptreated", trend = TRUE),
  by_limma("adjusted", ~ group + factor(day) + weeks + sex, "grouptreated"),
  by_limma("paired", ~ group + factor(pair), "grouptreated"),
  by_limma("interaction", ~ group * sex, "grouptreated:sexm"),
  by_limma("second level", ~ sex + sex:group, "sexm:grouptreated"),
  by_limma("odd group", ~ relevel(factor(three), "sham"), 3),
  by_limma("gaps", ~group, "grouptreated", with_gaps)
)
expected[-1] <- signif(expected[-1], 6)
ions <- data.frame(detected, split_plot_f = signif(apply(levels, 1, by_strata), 6), levels)
write.csv(sections, "sections.csv", row.names = FALSE)
write.csv(ions, "ions.csv", row.names = FALSE)
write.csv(expected, "expected.csv", row.names = FALSE, quote = FALSE)

# For survey.py: writes the samples of California schools that come with R's survey package (Lumley),
# and that package's standard errors for them, into the working directory.
library(survey)
data(api)
columns <- c("api00", "enroll", "meals")
samples <- list(apistrat = apistrat, apiclus1 = apiclus1, apiclus2 = apiclus2)
rows <- lapply(names(samples), function(name) {
  cbind(sample = name, transform(samples[[name]], pw = round(pw, 3))[c("stype", "dnum", "pw", columns)])
})
rows <- do.call(rbind, rows)
write.csv(rows, "samples.csv", row.names = FALSE, quote = FALSE, na = "")

designs <- data.frame(
  sample = c("apistrat", "apistrat", "apiclus1", "apiclus1", "apiclus2"),
  strata = c("stype", "stype", "stype", "", ""),
  clusters = c("", "dnum", "dnum", "dnum", "dnum")
)
errors <- merge(designs, data.frame(column = columns))
for (k in seq_len(nrow(errors))) {
  case <- errors[k, ]
  design <- svydesign(
    if (case$clusters == "") ~1 else ~dnum,
    strata = if (case$strata != "") ~stype,
    weights = ~pw,
    nest = TRUE,
    data = rows[rows$sample == case$sample & !is.na(rows[[case$column]]), ]
  )
  errors$mean[k] <- signif(SE(svymean(reformulate(case$column), design)), 7)
  errors$median[k] <- signif(SE(svyquantile(reformulate(case$column), design, 0.5)), 7)
}
write.csv(errors, "errors.csv", row.names = FALSE, quote = FALSE)

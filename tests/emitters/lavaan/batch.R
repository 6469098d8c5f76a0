# Many emitted scripts in one R process. It is loaded after the driver of `verify --with lavaan`.

main <- function(request) {
  lapply(request, function(case) tryCatch({
    setwd(case$folder)
    if (!is.null(case$points)) return(at_points(script_runner("model.R"), case$points))
    script <- new.env(parent = globalenv())
    sys.source("model.R", script)
    table <- parTable(script$fit)
    labelled <- table[nzchar(table$label), ]
    measures <- fitMeasures(script$fit, c("ntotal", "npar", "logl"))
    list(
      n = measures[["ntotal"]], n_parameters = measures[["npar"]], minus2ll = -2 * measures[["logl"]],
      se = as.list(setNames(labelled$se, labelled$label))
    )
  }, error = function(error) list(error = conditionMessage(error))))
}

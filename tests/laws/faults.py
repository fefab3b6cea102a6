"""The cells in which the library breaks a law today. Each is a strict xfail.

Mend the library and delete the entry. Never widen a tolerance or change the data to pass a cell.
"""

#: Regular expressions for the whole names of cells, by their cause.
FAULTS = {
    "fit_each gives a number for a parameter that a subject does not identify": (
        "doubt/subject/(?!covariates).*"
    ),
    "cv counts a fold that does not identify a parameter, with no note": "doubt/fold/.*",
    "the bootstrap keeps resamples that do not identify a parameter": "doubt/resample/.*",
    "clustered errors count sigma in their correction only for mixtures and censored models": (
        "wrapper/(one type|far censoring)/(normal|unbounded|covariates|wrapped)/clustered_errors"
    ),
    "vuong_test ignores the clusters of its fits": "wrapper/one type/.*/vuong_of_clustered_fits",
    "lr_test misses a bound that the larger model reaches through a link, and doubles p": (
        "wrapper/(idle covariate|lone intercept)/(?!unbounded|wrapped).*/lr_on_a_bound"
    ),
    "lr_test checks nesting only for pooled normal and choice models": (
        "refusal/(censored|interval|distribution|own loglikeobs|.*mixture)/lr_not_nested"
        "|wrapper/one type/(unbounded|binary|multinomial|choice set|covariates|wrapped)"
        "/lr_not_nested"
        "|wrapper/far censoring/(covariates|wrapped)/lr_not_nested"
    ),
    "lr_test's check of nesting has an absolute threshold": (
        "units/millionths/(unbounded|covariates|wrapped)/lr_not_nested"
    ),
    "the COMP of a mixture with shared parameters leaves out a fixed sigma": (
        "(units/.*|wrapper/far censoring)/blurred mixture/(comp|compare)"
    ),
    "a censored model's COMP is off by five times its stated error": (
        "units/millions/censored/(comp|compare)"
    ),
    "the COMP of compare's baseline for intervals in millionths has an error of a million": (
        "units/millionths/interval/(cv|compare)"
    ),
}

"""Figures as Cueva (2026) prints them. They are shown beside computed ones, and never used."""

#: By study and true model: COMP, and the percent recovered by MDL, AIC and CV.
RECOVERY = {
    "EU against DT": {"EU": (1.88, "99", "48", "68"), "DT": (5.12, "99", ">99", ">99")},
    "balanced": {"alpha": (2.50, "95", "98", "97"), "gamma": (2.18, ">99", "98", "97")},
    "narrow payoffs": {"alpha": (0.19, "99", "88", "56"), "gamma": (2.18, "94", "96", "97")},
    "narrow probabilities": {"alpha": (1.97, "96", "98", "99"), "gamma": (0.04, ">99", "88", "49")},
    "ten delays": {
        "Hyperbolic": (4.54, ">99", "62", "58"),
        "ConstantSensitivity": (5.95, "90", ">99", "90"),
    },
}

#: The log-likelihood, COMP, completeness, and the criteria that select the model.
TIME = {
    "Exponential": (50.21, 6.03, 0.819, ""),
    "Hyperbolic": (53.85, 7.31, 0.862, "mdl"),
    "ConstantSensitivity": (54.15, 8.25, 0.850, "aic bic cv"),
}

#: COMP on the 50 lotteries of Bruhin, Fehr-Duda and Epper (2010).
RISK_COMP = {
    "EV": 2.83,
    "gamma": 5.63,
    "alpha=beta": 5.93,
    "EU": 5.93,
    "alpha,gamma": 9.06,
    "alpha,beta": 9.12,
    "delta,gamma": 9.85,
    "alpha,beta,gamma": 12.24,
    "alpha,delta,gamma": 13.48,
    "alpha,beta,delta,gamma": 17.13,
}

SOCIAL_THEORIES = ("HO", "AL", "HM", "IA", "CW")
#: Each row holds the five theories in that order.
SOCIAL_LOGIT = {
    "CCC": (0.125, 1.000, 0.500, 0.125, 1.000),
    "CCD": (0.125, 0.125, 1.000, 0.221, 1.000),
    "CDC": (0.171, 1.000, 0.171, 0.171, 1.000),
    "CDD": (1.000, 1.000, 1.000, 1.000, 1.000),
    "DCC": (0.125, 0.125, 0.190, 0.125, 0.154),
    "DCD": (0.125, 0.125, 0.125, 1.000, 0.187),
    "DDC": (0.164, 0.166, 0.468, 0.164, 0.166),
    "DDD": (0.410, 0.410, 0.410, 1.000, 0.410),
    "sum": (2.244, 3.951, 3.864, 3.805, 4.917),
    "COMP": (0.808, 1.374, 1.352, 1.336, 1.593),
    "gain g": (-0.055, -0.244, 0.107, -0.040, 0.002),
    "length": (2.193, 2.588, 1.857, 2.163, 2.075),
}
SOCIAL_AREA = {
    "CCC": (0.125, 1.000, 1.000, 0.125, 1.000),
    "CCD": (0.125, 0.125, 1.000, 0.125, 1.000),
    "CDC": (0.125, 1.000, 0.125, 0.125, 1.000),
    "CDD": (1.000, 1.000, 1.000, 1.000, 1.000),
    "DCC": (0.125, 0.125, 0.125, 0.125, 0.125),
    "DCD": (0.125, 0.125, 0.125, 1.000, 0.125),
    "DDC": (0.125, 0.125, 0.125, 0.125, 0.125),
    "DDD": (0.125, 0.125, 0.125, 1.000, 0.125),
    "sum": (1.875, 3.625, 3.625, 3.625, 4.500),
    "COMP": (0.629, 1.288, 1.288, 1.288, 1.504),
    "gain g": (-0.167, -0.401, -0.067, -0.119, -0.161),
    "length": (2.426, 2.912, 2.219, 2.328, 2.414),
    "area": (0.125, 0.375, 0.375, 0.375, 0.500),
    "adjusted area": (0.234, 0.453, 0.453, 0.453, 0.562),
    "hit rate": (0.135, 0.219, 0.552, 0.500, 0.562),
    "success m": (0.010, -0.156, 0.177, 0.125, 0.062),
}

"""Models as users write them, on synthetic designs in users' own units.

A parameter is its true value, alone if it is unbounded, or with its two bounds.
"""

import numpy as np
from numpy import exp, log, pi, sin, sqrt, where
from scipy import stats
from scipy.special import expit, ndtr

from tests.studies.references import Case, Frozen

INF, GRID, TOLD = np.inf, "grid", "told"
CASES = {}


def add(family, name, formula, *columns, noise=0.0, comp=None, rough="", outcomes=(), **parameters):
    ranges = {n: v if isinstance(v, tuple) else (v, -INF, INF) for n, v in parameters.items()}
    design = {position: np.asarray(column, dtype=float) for position, column in enumerate(columns)}
    assert name not in CASES
    CASES[name] = Case(family, formula, design, ranges, noise, comp, tuple(rough.split()), outcomes)


def normal(*args, **options):
    add("normal", *args, **options)


def logit(*args, **options):
    add("logit", *args, **options)


def binary(*args, **options):
    add("binary", *args, **options)


def multinomial(*args, **options):
    add("multinomial", *args, **options)


def distribution(*args, **options):
    add("distribution", *args, **options)


def own(*args, **options):
    add("own", *args, **options)


def positive(value):
    return value, 0, INF


def share(value):
    return value, 0, 1


def repeated(values, times):
    return np.repeat(np.asarray(values, dtype=float), times)


def spread(low, high, count, seed=0):
    return np.random.default_rng(seed).uniform(low, high, count)


YEARS, DECADE = np.arange(1981.0, 2021), repeated(range(2000, 2011), 3)
PANEL, WAVES = repeated(range(2000, 2021), 12), repeated([2019, 2020], 100)
PRICES, RENTS = repeated(np.linspace(490, 510, 11), 20), repeated(np.linspace(1150, 1450, 13), 16)
INCOME, WEALTH = np.geomspace(2e4, 3e5, 60), np.geomspace(1e6, 1e9, 120)
DAYS, MONTHS = repeated([1, 7, 30, 90, 180, 365, 1825], 4), repeated([1, 3, 6, 12, 24, 60], 5)
SECONDS, DOSES = 86_400 * DAYS, repeated(np.geomspace(1e-9, 1e-5, 9), 20)
UNIT, AGES, ROUNDS = np.linspace(0.02, 0.98, 49), np.arange(18.0, 71), np.arange(1.0, 61)
P, KELVIN = (
    repeated([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99], 4),
    np.linspace(290, 320, 31),
)
STAMPS, TIME, Z = 1.7e9 + 86_400 * np.arange(60.0), np.arange(120.0), np.linspace(-2, 2, 160)
HIGH, LOW, CHANCE = (
    spread(50, 200, 150, 1).round(),
    spread(1, 40, 150, 2).round(),
    spread(0.1, 0.9, 150, 3),
)
SURE = (LOW + (HIGH - LOW) * CHANCE * spread(0.4, 1.3, 150, 4)).round()
NOW, WAIT = spread(200, 1000, 200, 5).round(), np.resize([7.0, 30, 90, 365], 200)
ONES, FEW, COUNTS = np.ones(80), repeated([0.5, 1, 2], 30), (np.arange(400), 1)
HALF = (np.linspace(0.005, 60, 6000), 0.01)

# fmt: off
# Origins and units
normal("trend", lambda t, a, b: a + b * t, YEARS, a=-60, b=0.03, noise=0.2, comp=TOLD)
normal("bounded trend", lambda t, a, b: a + b * t, YEARS, a=(-60, -500, 500), b=(0.03, -1, 1), noise=0.2, comp=GRID)
normal("quadratic trend", lambda t, a, b, c: a + b * t + c * t**2, YEARS, a=40_000, b=-40, c=0.01, noise=0.5)
normal("cubic in age", lambda x, a, b, c, d: a + b * x + c * x**2 + d * x**3, AGES, a=1, b=0.2, c=-0.003, d=1e-5, noise=0.1)
normal("cubic trend", lambda t, a, b, c, d: a + b * t + c * t**2 + d * t**3, YEARS, a=-8e5, b=1200, c=-0.6, d=1e-4, noise=0.1)
normal("time stamps", lambda t, a, b: a + b * t, STAMPS, a=-1690, b=1e-6, noise=0.5)
normal("growth", lambda t, a, b: a * exp(b * t), YEARS, a=positive(exp(-56)), b=0.03, noise=2)
normal("growth in logs", lambda t, a, b: exp(a + b * t), YEARS, a=-56, b=0.03, noise=2)
normal("growth from 1980", lambda t, a, g: a * (1 + g) ** (t - 1980), YEARS, a=positive(2e12), g=(0.03, -1, 1), noise=5e10)
normal("decline", lambda t, a, b: a - b * t, YEARS, a=positive(900), b=positive(0.4), noise=1)
normal("adoption", lambda t, top, r, m: top / (1 + exp(-r * (t - m))), DECADE, top=positive(0.8), r=positive(1.2), m=positive(2005), noise=0.02)
normal("adoption, free", lambda t, top, r, m: top * expit(r * (t - m)), YEARS, top=3e6, r=0.3, m=1998, noise=5e4)
normal("adoption by index", lambda t, a, b: 1 / (1 + exp(-a - b * t)), YEARS, a=-600, b=0.3, noise=0.03)
normal("midpoint", lambda t, m: expit(t - m), DECADE, m=2004.5, noise=0.05, comp=GRID)
normal("gompertz", lambda t, top, r, m: top * exp(-exp(-r * (t - m))), YEARS, top=positive(90), r=positive(0.2), m=(1995, 0, 3000), noise=2)
normal("bass", lambda t, p, q: (1 - exp(-(p + q) * t)) / (1 + q / p * exp(-(p + q) * t)), ROUNDS, p=share(0.005), q=share(0.15), noise=0.02)
normal("peak", lambda t, h, m, w: h * exp(-(((t - m) / w) ** 2)), YEARS, h=positive(5), m=2008, w=positive(3), noise=0.2)
normal("peak's place", lambda t, m: exp(-((t - m) ** 2) / 8), YEARS, m=positive(1993), noise=0.05, comp=GRID)
normal("spectral line", lambda x, h, m, w: 100 + h / (1 + ((x - m) / w) ** 2), np.linspace(655, 658, 61), h=40, m=(656.3, 0, 1000), w=positive(0.1), noise=1)
normal("engel", lambda x, a, b: a + b * log(x), INCOME, a=1.5, b=-0.1, noise=0.02)
normal("consumption", lambda x, a, b: a + b * x, INCOME, a=positive(8000), b=share(0.7), noise=3000)
normal("power law", lambda x, a, b: a * x**b, WEALTH, a=positive(0.02), b=(0.6, 0, 2), noise=50)
normal("tiny slope", lambda x, b: 1 - exp(-b * x), WEALTH, b=(2e-8, -1e-9, 1), noise=0.05, comp=GRID)
normal("tiny free slope", lambda x, b: np.tanh(b * x), WEALTH, b=-3e-8, noise=0.05, comp=GRID)
normal("saturation", lambda x, top, k: top * x / (k + x), INCOME, top=positive(9), k=positive(6e4), noise=0.2)
normal("hill", lambda x, k, n: x**n / (k**n + x**n), DOSES, k=positive(1e-7), n=(1.5, 0.1, 6), noise=0.05)
normal("half dose", lambda x, k: x / (k + x), DOSES, k=positive(3e-8), noise=0.05, comp=GRID)
normal("arrhenius", lambda x, a, e: a * exp(-e / (8.314 * x)), KELVIN, a=positive(1e9), e=positive(5e4), noise=0.05)
normal("level near 500", lambda x, a, b: a + b * x, Z, a=500.3, b=0.02, noise=0.01)
normal("tiny outcomes", lambda x, a, b: a * exp(-b * x), UNIT, a=3e-7, b=2, noise=1e-8)
normal("huge outcomes", lambda x, a, b, c: a + b * x + c * x**2, Z, a=4e11, b=-2e10, c=3e9, noise=1e9)
normal("cobb-douglas", lambda k, n, a, b, c: a * k**b * n**c, spread(1e6, 9e6, 80), spread(50, 900, 80, 1), a=positive(30), b=share(0.3), c=share(0.6), noise=5000)
normal("ces", lambda k, n, d, r: (d * k**r + (1 - d) * n**r) ** (1 / r), spread(100, 900, 60), spread(100, 900, 60, 1), d=(0.4, 0.1, 0.9), r=(0.5, 0.1, 1), noise=5, comp=GRID)
normal("mincer", lambda s, x, a, b, c, d: a + b * s + c * x + d * x**2, spread(8, 20, 90), spread(0, 40, 90, 1), a=9, b=0.08, c=0.04, d=-7e-4, noise=0.3)
normal("hedonic", lambda t, x, a, b, c: a + b * t + c * x, spread(1950, 2020, 90), spread(40, 200, 90, 1), a=-2e6, b=1100, c=3000, noise=2e4)
normal("gravity", lambda m, x, a, b, c: exp(a) * m**b / x**c, spread(1e10, 1e12, 70), spread(300, 9000, 70, 1), a=-8, b=0.9, c=1.1, noise=900)
normal("demand", lambda p, a, e: a * p**e, PRICES, a=positive(3e7), e=(-2, -INF, 0), noise=0.5)
normal("nelson-siegel", lambda t, a, b, c, k: a + (b + c) * (1 - exp(-t / k)) * k / t - c * exp(-t / k), MONTHS, a=0.05, b=-0.03, c=0.04, k=positive(10), noise=2e-4)
normal("phillips", lambda u, a, b: a + b / u, np.linspace(0.03, 0.12, 30), a=(-0.01, -1, 1), b=(0.002, 0, 0.1), noise=0.003, comp=GRID)
normal("learning", lambda t, a, b, r: a + b * t**-r, ROUNDS, a=positive(400), b=positive(900), r=positive(0.6), noise=15)
normal("two decays", lambda t, w, r, s: w * exp(-r * t) + (1 - w) * exp(-s * t), ROUNDS, w=share(0.5), r=(0.5, 0, 2), s=(0.03, 0, 2), noise=0.01, comp=TOLD)
# Discounting and risk
normal("rate a day", lambda t, r: exp(-r * t), DAYS, r=positive(0.002), noise=0.05, comp=GRID)
normal("rate a second", lambda t, r: exp(-r * t), SECONDS, r=share(2e-8), noise=0.05, comp=GRID)
normal("factor a day", lambda t, d: d**t, DAYS, d=share(0.998), noise=0.05, comp=GRID)
normal("mazur in seconds", lambda t, k: 1 / (1 + k * t), SECONDS, k=positive(1e-7), noise=0.05, comp=GRID)
normal("log rate", lambda t, k: 1 / (1 + exp(k) * t), DAYS, k=-5, noise=0.05, comp=GRID)
normal("half-life", lambda t, h: 0.5 ** (t / h), SECONDS, h=positive(2e7), noise=0.05, comp=GRID)
normal("rachlin", lambda t, k, s: 1 / (1 + k * t**s), DAYS, k=(0.02, 0.001, 0.5), s=(0.8, 0.2, 1.5), noise=0.05, comp=GRID)
normal("myerson", lambda t, k, s: (1 + k * t) ** -s, DAYS, k=positive(0.05), s=positive(0.4), noise=0.03)
normal("present value", lambda t, b, d: 1000 * b * d**t, MONTHS, b=share(0.8), d=share(0.98), noise=20, comp=GRID)
normal("fixed cost", lambda t, c, r: exp(-r * t) - c / 100, MONTHS, c=(5, 0, 30), r=(0.02, 0, 0.5), noise=0.03, comp=GRID)
normal("prelec", lambda p, g: exp(-((-log(p)) ** g)), P, g=positive(0.6), noise=0.05, comp=GRID)
normal("tversky-kahneman", lambda p, g: p**g / (p**g + (1 - p) ** g) ** (1 / g), P, g=(0.65, 0.28, 50), noise=0.05, comp=GRID)
normal("linear in log odds", lambda p, d, g: d * p**g / (d * p**g + (1 - p) ** g), P, d=(0.8, 0.1, 5), g=(0.5, 0.1, 3), noise=0.05, comp=GRID)
normal("neo-additive", lambda p, a, b: a + b * p, P, a=(0.1, 0, 0.5), b=share(0.7), noise=0.05, comp=GRID)
normal("crra with a pole", lambda x, r: x ** (1 - r) / (1 - r), FEW * 4, r=(0.4, 0, 2), noise=0.1, comp=TOLD)
normal("crra with a limit", lambda x, r: (x ** (1 - r) - 1) / (1 - r), FEW * 4, r=(0.4, 0, 3), noise=0.1, comp=GRID)
normal("cara equivalent", lambda p, x, z, a: -log(p * exp(-a * x) + (1 - p) * exp(-a * z)) / a, CHANCE, HIGH, LOW, a=(0.01, 1e-4, 1), noise=5, comp=GRID)
normal("power equivalent", lambda p, x, z, a: (p * x**a + (1 - p) * z**a) ** (1 / a), CHANCE, HIGH, LOW, a=(0.6, 0.05, 3), noise=5, comp=GRID)
normal("disappointment", lambda p, x, z, b: z + p / (1 + (1 - p) * b) * (x - z), CHANCE, HIGH, LOW, b=(0.8, -1, INF), noise=5, comp=GRID)
normal("multiplier", lambda x, c: x / (1 - c), FEW, c=(0.6, 0, 1.5), noise=0.1, comp=TOLD)
normal("double pole", lambda x, a, c: a * x / (c - 3) ** 2, FEW, a=(1, 1, 1.001), c=(2, 0, 10), noise=0.1)
normal("hyperbola's pole", lambda t, k: 1 / (1 + k * t), MONTHS, k=(0.1, -0.5, 1), noise=0.05, comp=TOLD)
normal("squared slope", lambda x, a: a**2 * x, FEW, a=(0.5, -1, 1), noise=0.02, comp=TOLD)
normal("partly folded", lambda x, a: (a - 1) ** 2 * x, FEW, a=(2, 0.3, 2.5), noise=0.02, comp=TOLD)
normal("phase", lambda t, f: sin(t / 5 + f), ROUNDS, f=(1, 0, 2 * pi), noise=0.2, comp=GRID)
normal("phase twice over", lambda t, f: sin(t / 5 + f), ROUNDS, f=(1, -2 * pi, 2 * pi), noise=0.2, comp=TOLD)
# Steps, kinks and waves
normal("break in a year", lambda t, c, a, b: where(t < c, a, b), YEARS, c=2007.5, a=3, b=1.5, noise=0.8, rough="c", comp=TOLD)
normal("break in a trend", lambda t, c, a, b, d: a + b * (t - 2000) + d * (t >= c), YEARS, c=(1991.5, 1900, 2100), a=1, b=0.1, d=2, noise=0.7, rough="c")
normal("two regimes", lambda t, c, a, b: where(t < c, a * t, b * t), ROUNDS, c=positive(25.5), a=0.1, b=0.05, noise=0.6, rough="c")
normal("retirement", lambda x, c, a, d: a - d * (x > c), AGES, c=(62.5, 0, 120), a=positive(4e4), d=positive(9000), noise=5000, rough="c")
normal("poverty line", lambda x, c, d: d * (x < c), INCOME, c=positive(5e4), d=1, noise=0.7, rough="c")
normal("two breaks", lambda t, c, e, a, b: where((t > c) & (t < e), b, a), ROUNDS, c=(15.5, 0, 60), e=(40.5, 0, 60), a=0, b=1.5, noise=0.8, rough="c e")
normal("broken stick", lambda t, c, a, b: a + b * np.maximum(t - c, 0), YEARS, c=1999.3, a=2, b=0.2, noise=0.6, rough="c")
normal("plateau", lambda x, c, a, b: a + b * np.minimum(x, c), INCOME, c=positive(7.5e4), a=4, b=4e-5, noise=0.4, rough="c")
normal("v shape", lambda x, c, b: b * abs(x - c), AGES, c=(45.2, 0, 100), b=positive(0.1), noise=0.5, rough="c")
normal("reference point", lambda x, c, k: where(x > c, x - c, k * (x - c)), np.linspace(80, 120, 41), c=positive(98.2), k=(2.2, 1, 5), noise=5, rough="c")
normal("tax bracket", lambda x, c, a, b: a * np.minimum(x, c) + b * np.maximum(x - c, 0), INCOME, c=positive(9e4), a=share(0.2), b=share(0.42), noise=3000, rough="c")
normal("capped", lambda x, c, b: np.clip(b * x, 0, c), ROUNDS, c=positive(8), b=positive(0.3), noise=0.8, rough="c")
normal("sharp transition", lambda t, c, w: expit((t - c) / w), YEARS, c=2001.4, w=positive(1.5), noise=0.15)
normal("cycle", lambda t, q, a, b: a * sin(2 * pi * t / q) + b * np.cos(2 * pi * t / q), TIME, q=(5.3, 2, 60), a=1, b=0.4, noise=0.6)
normal("frequency", lambda t, w, a, f: a * sin(w * t + f), TIME, w=(2.1, 0, pi), a=positive(1), f=(0.7, -pi, pi), noise=0.5)
normal("business cycle", lambda t, q, a, b: a * sin(2 * pi * (t - 1980) / q) + b, YEARS, q=positive(8.5), a=2, b=2.5, noise=0.7)
normal("damped cobweb", lambda t, w, r: exp(-r * t) * np.cos(w * t), ROUNDS, w=(1.3, 0, 3), r=(0.03, 0, 0.2), noise=0.1, comp=GRID)
# Choices
logit("willingness to pay", lambda p, v: v - p, PRICES, v=positive(503), comp=GRID)
logit("willingness and noise", lambda p, v, s: s * (v - p), PRICES, v=positive(503), s=positive(0.3))
logit("temperature", lambda p, v, s: (v - p) / s, RENTS, v=1320, s=positive(40))
logit("bounded willingness", lambda p, v, s: s * (v - p), PRICES, v=(503, 450, 550), s=(0.3, 0.01, 1), comp=GRID)
logit("index of a price", lambda p, a, b: a - b * p, RENTS, a=26, b=positive(0.02))
logit("index of a year", lambda t, a, b: a + b * t, PANEL, a=-402, b=0.2)
logit("two waves", lambda t, a, b: a + b * t, WAVES, a=-1615.6, b=0.8, comp=np.log(100 * pi / 2))
logit("quadratic index", lambda t, a, b, c: a + b * t + c * t**2, PANEL, a=-80_801, b=80.4, c=-0.02)
logit("index of wealth", lambda x, a, b: a + b * x, WEALTH, a=-1, b=6e-9)
logit("slope of wealth", lambda x, b: b * x, WEALTH, b=4e-9, comp=GRID)
logit("four covariates", lambda t, x, s, a, b, c, d: a + b * t + c * x + d * s, PANEL, spread(2e4, 9e4, 252), spread(0, 1, 252, 1), a=-202, b=0.1, c=3e-5, d=-1)
logit("log dose", lambda x, m, b: b * log(x / m), DOSES, m=positive(1e-7), b=positive(0.9))
logit("time stamp", lambda t, m: (t - m) / 8e5, repeated(STAMPS, 2), m=1.702e9, comp=GRID)
logit("expected utility", lambda p, x, z, c, a, s: s * (p * x**a + (1 - p) * z**a - c**a), CHANCE, HIGH, LOW, SURE, a=(0.7, 0, 2), s=positive(0.5))
logit("bounded expected utility", lambda p, x, z, c, a, s: s * ((p * x**a + (1 - p) * z**a) ** (1 / a) - c), CHANCE, HIGH, LOW, SURE, a=(0.7, 0.1, 2), s=(0.1, 0, 0.3), comp=GRID)
logit("crra choices", lambda p, x, z, c, r, s: s * (p * x ** (1 - r) + (1 - p) * z ** (1 - r) - c ** (1 - r)) / (1 - r), CHANCE, HIGH, LOW, SURE, r=(0.3, -1, 3), s=positive(0.4))
logit("cara choices", lambda p, x, z, c, a, s: s * (exp(-a * c) - p * exp(-a * x) - (1 - p) * exp(-a * z)) / a, CHANCE, HIGH, LOW, SURE, a=0.005, s=positive(0.15))
logit("mean and variance", lambda p, x, z, c, k, s: s * (p * x + (1 - p) * z - k * p * (1 - p) * (x - z) ** 2 - c), CHANCE, HIGH, LOW, SURE, k=0.003, s=positive(0.1))
logit("luce", lambda p, x, z, c, a, m: log((p * x**a + (1 - p) * z**a) / c**a) / m, CHANCE, HIGH, LOW, SURE, a=(0.7, 0.05, 2), m=positive(0.1))
logit("later", lambda x, t, k, s: s * (1000 / (1 + k * t) - x), NOW, WAIT, k=positive(0.01), s=positive(0.01))
logit("later, in logs", lambda x, t, k, s: exp(s) * (1000 * exp(-exp(k) * t) - x), NOW, WAIT, k=-5.5, s=-4.6)
logit("present bias", lambda x, t, b, d, s: s * (1000 * b * d**t - x), NOW, WAIT, b=share(0.8), d=share(0.998), s=positive(0.01))
logit("loss aversion", lambda g, z, k, s: s * (g - k * z), HIGH, 3 * LOW, k=(2, 0.5, 5), s=(0.04, 0, 0.1), comp=GRID)
logit("ultimatum", lambda x, a, s: s * (x - a * np.maximum(100 - 2 * x, 0)), repeated(range(0, 51, 5), 15), a=positive(0.6), s=positive(0.1))
logit("kinked value", lambda x, c, s: s * np.minimum(x - c, 0) + 2, repeated(range(480, 521), 5), c=positive(503.4), s=positive(0.3), rough="c")
binary("probit of a price", lambda p, v, s: ndtr((v - p) / s), PRICES, v=positive(501), s=positive(5))
binary("probit of a year", lambda t, a, b: ndtr(a + b * t), PANEL, a=-201, b=0.1)
binary("textbook logistic", lambda t, a, b: exp(a + b * t) / (1 + exp(a + b * t)), PANEL, a=-402, b=0.2)
binary("lapse", lambda p, v, s, e: e / 2 + (1 - e) * expit(s * (v - p)), PRICES, v=positive(500), s=positive(0.5), e=(0.15, 0, 0.5))
binary("reservation price", lambda p, v: 0.1 + 0.8 * expit(v - p), PRICES, v=498, comp=GRID)
binary("hazard", lambda t, r: 1 - exp(-r * t), repeated(SECONDS, 5), r=positive(1e-7), comp=GRID)
binary("cloglog", lambda t, a, b: 1 - exp(-exp(a + b * t)), PANEL, a=-201.5, b=0.1)
binary("weibull curve", lambda x, k, n: 1 - 0.5 * exp(-((x / k) ** n)), DOSES, k=positive(1e-7), n=(0.8, 0.2, 4))
binary("guessing", lambda x, d, g: where(x > 0, d + (1 - d) * g, (1 - d) * g), Z, d=share(0.5), g=share(0.4), comp=GRID)
binary("switching point", lambda p, c, e: where(p < c, 1 - e, e), repeated(range(480, 521), 3), c=positive(504.5), e=(0.2, 0, 0.5), rough="c", comp=TOLD)
binary("cut-off strategy", lambda x, c, a, b: where(x > c, a, b), repeated(AGES, 3), c=(40.5, 0, 100), a=share(0.75), b=share(0.3), rough="c")
binary("tremble", lambda p, x, z, c, a, e: where(p * x**a + (1 - p) * z**a > c**a, 1 - e, e), CHANCE, HIGH, LOW, SURE, a=(0.7, 0.05, 2), e=(0.15, 0, 0.5), rough="a")
binary("maximum score", lambda x, z, a, b: where(a + b * x > z, 0.9, 0.1), Z, spread(-2, 2, 160), a=(0.3, -3, 3), b=(0.7, -3, 3), rough="a b")
binary("two types", lambda x, w, a, b: w * expit(x - a) + (1 - w) * expit(x - b), 4 * Z, w=share(0.5), a=(-4, -6, 6), b=(4, -6, 6), comp=TOLD)
multinomial("mode by income", lambda x, a, b, c, d: (0 * x, a + b * x, c + d * x), repeated(INCOME, 4), a=-1, b=1.5e-5, c=-2, d=2e-5)
multinomial("party by year", lambda t, a, b, c, d: (0 * t, a + b * t, c + d * t), PANEL, a=-201, b=0.1, c=160.8, d=-0.08)
multinomial("brands", lambda p, q, b: (-b * p, -b * q, -b * 500 + 0 * p), PRICES, PRICES[::-1], b=positive(0.2), comp=GRID)
multinomial("ideal point", lambda x, m, s: tuple(-s * (x + d - m) ** 2 for d in (-5, 0, 5)), PRICES, m=positive(501), s=positive(0.03))
multinomial("quantal response", lambda x, s: (s * x, s * 40 + 0 * x, s * (100 - x)), repeated([10, 30, 45, 70], 30), s=positive(0.05), comp=GRID)
# Other distributions
distribution("counts by year", lambda t, a, b: stats.poisson(exp(a + b * t)), PANEL, a=-78.9, b=0.04)
distribution("counts that grow", lambda t, a, b: stats.poisson(a * exp(b * t)), PANEL, a=positive(exp(-78.9)), b=0.04)
distribution("rate a head", lambda x, r: stats.poisson(r * x), repeated([2e5, 1e6, 4e6], 10), r=(3e-6, 0, 2e-5), comp=GRID, outcomes=COUNTS)
distribution("overdispersed", lambda t, a, b, n: stats.nbinom(n, n / (n + exp(a + b * t))), PANEL, a=-78, b=0.04, n=positive(3))
distribution("successes", lambda p, v, s: stats.binom(20, expit(s * (v - p))), PRICES[::4], v=positive(502), s=positive(0.2))
distribution("geometric", lambda x, p: stats.geom(p**x), FEW[::9], p=(0.6, 0.3, 0.9), comp=GRID, outcomes=COUNTS)
distribution("logarithmic", lambda x, p: stats.logser(p * x), ONES[:20], p=(0.6, 0.1, 0.9), comp=GRID, outcomes=COUNTS)
distribution("zipf", lambda x, a: stats.zipf(a * x), ONES[:20], a=(4, 3.5, 6), comp=GRID, outcomes=COUNTS)
distribution("change in a rate", lambda t, c, a, b: stats.poisson(where(t < c, a, b)), YEARS, c=1995.5, a=positive(3), b=positive(1), rough="c")
distribution("durations", lambda t, a, b: stats.expon(scale=exp(a + b * t)), PANEL, a=66, b=-0.03)
distribution("weibull", lambda x, k, s: stats.weibull_min(k, scale=s * x), FEW, k=positive(1.7), s=positive(4e6))
distribution("wages", lambda t, a, b, s: stats.lognorm(s, scale=exp(a + b * t)), PANEL, a=-50, b=0.03, s=positive(0.4))
distribution("claims", lambda x, k, m: stats.gamma(k, scale=m * x / k), FEW, k=positive(2.5), m=positive(8000))
distribution("shares", lambda x, a, n: stats.beta(n * expit(a * x), n * expit(-a * x)), Z, a=0.7, n=positive(9))
distribution("top incomes", lambda x, a: stats.pareto(a, scale=1e5 * x), ONES, a=(2, 1, 5), comp=np.log(sqrt(80 / (2 * pi)) * log(5)))
distribution("heavy tails", lambda t, a, b, s: stats.t(4, a + b * t, s), PANEL, a=-300, b=0.2, s=positive(0.5))
distribution("location near 500", lambda x, m, s: stats.logistic(m * x, s), ONES, m=500, s=positive(0.2))
distribution("cauchy", lambda x, m: stats.cauchy(m * x), ONES, m=(1, -5, 5), comp=np.log(10 * sqrt(40 / (2 * pi))))
distribution("median regression", lambda x, a, b: stats.laplace(a + b * x, 0.5), Z[::2], a=1, b=2, rough="a")
distribution("floods", lambda t, a, b, s: stats.gumbel_r(a + b * t, s), PANEL, a=-3000, b=2, s=positive(30))
distribution("rising variance", lambda t, m, a, b: stats.norm(m, exp(a + b * t)), PANEL, m=5, a=-100, b=0.05)
distribution("slider", lambda x, m: stats.truncnorm(-m / 2, (10 - m) / 2, m * x, 2), ONES[:20], m=(7, 0, 10), comp=GRID, outcomes=(np.arange(0.005, 10, 0.01), 0.01))
distribution("deadline", lambda x, s: stats.truncexpon(5 / s, scale=s * x), ONES[:20], s=(2, 0.5, 9), comp=GRID, outcomes=(np.arange(0.0025, 5, 0.005), 0.005))
distribution("angles", lambda x, m, k: stats.vonmises(k, m * x), ONES[:12], m=(0.3, -1, 1), k=(3, 0.5, 8), comp=GRID, outcomes=(np.linspace(-pi, pi, 200, endpoint=False), pi / 100))
distribution("response times", lambda x, m: stats.invgauss(m * x), ONES[:20], m=(0.7, 0.3, 1.2), comp=GRID, outcomes=HALF)
distribution("highest bid", lambda x, v: stats.uniform(0, v * x), ONES, v=positive(500), rough="v", comp=TOLD)
own("own counts by year", lambda t, a, b: Frozen(stats.poisson, exp(a + b * t)), PANEL[::3], a=-78.9, b=0.04)
own("own logit of a price", lambda p, v, s: Frozen(stats.bernoulli, expit(s * (v - p))), PRICES, v=positive(503), s=positive(0.3))
own("own regression", lambda t, a, b, s: Frozen(stats.norm, a + b * t, s), YEARS, a=-60, b=0.03, s=positive(0.2))
own("own waiting times", lambda x, m: Frozen(stats.expon, scale=m * x), FEW[::3], m=(2, 0.5, 5), comp=np.log(sqrt(30 / (2 * pi)) * log(10)))
own("own break", lambda t, c, d: Frozen(stats.norm, d * (t > c), 1), YEARS, c=2003.5, d=1.5, rough="c")
# fmt: on

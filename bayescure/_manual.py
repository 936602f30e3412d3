"""The sections of docs/warnings.md, to which warnings point."""

from enum import StrEnum


class Section(StrEnum):
    FEW_EVENTS = "Too few events"
    CURE = "The cure fraction is not identified"
    RISK_SET = "A small or empty risk set"
    TIES = "Tied or rounded times"
    INTERVALS = "Censoring intervals at the origin or the threshold"
    EVENT_CODES = "Event codes"
    COVARIATES = "Covariates and formulas"
    RECORDING = "Repeated subjects and coded times"
    WEIGHTS = "Counts or sampling weights"
    FILES = "Reading a file"
    LIFE_TABLE = "Life tables"
    SAMPLER = "The sampler did not converge"
    OPTIMISER = "The optimiser did not converge"
    SEPARATION = "No finite estimate"
    AUDIT = "The audit disagrees"
    STANDARDISING = "Standardisation"
    EXTRAPOLATION = "Prediction outside the data"
    LOO = "Leave-one-out cross-validation"
    ACCURACY = "Accuracy may be biased"
    NOTICES = "Other notices"

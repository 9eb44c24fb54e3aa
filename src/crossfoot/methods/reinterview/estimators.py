"""The estimators of the correlated response variance, by name. Light enough for the spec to import."""

from typing import Literal, TypeAlias

Estimator: TypeAlias = Literal["none", "standard", "falorsi", "falorsi_paired", "enumerator"]


def chosen_estimator(correlated: Estimator | None, enumerator: str | None) -> Estimator:
    """The estimator that enters the tables: as given, or else by enumerator if one is named."""
    return correlated or ("enumerator" if enumerator else "none")

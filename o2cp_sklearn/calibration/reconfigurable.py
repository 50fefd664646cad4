"""The base of the two calibrators, whose settings can change while they keep what they learned."""

from typing import Any, Self

from ..engine.settings import Settings, engine_params
from .door import Door


class Reconfigurable(Door):
    def set_params(self, **params: Any) -> Self:
        """Set parameters, `method__...` and `objective__...` too, and keep what was learned.

        It is the same as `reconfigure`. To start afresh, use `clone` or `reset`.

        Returns
        -------
        self
        """
        if not self._has_learned():
            return super().set_params(**params)
        asked = type(self)(**self.get_params(deep=False)).set_params(**params)
        asked = type(self)(**asked.get_params(deep=False))  # which checks the nested ones too
        old = self.get_params(deep=False)
        changed = {
            name
            for name, new in asked.get_params(deep=False).items()
            if _differs(new, old[name], named=name in params)
        }
        with self._undoing():
            self._carry_over_to(asked, changed)
        return self

    def reconfigure(self, **params: Any) -> Self:
        """Change any parameters, and keep what was learned. If it fails, nothing changes.

        The report stays, and open intervals are judged as they were shown. New levels and steps
        start on the errors that are known. A part that the change gives another meaning, such as a
        new method's state, is learned again from the last `lookback` cutoffs.

        Parameters
        ----------
        **params
            Any of the constructor's, and `method__...` or `objective__...`.

        Returns
        -------
        self

        Examples
        --------
        >>> from o2cp_sklearn import TableCalibrator
        >>> TableCalibrator().reconfigure(coverage=[0.8, 0.95], horizon=14).horizon
        14
        """
        return self.set_params(**params)

    def _has_learned(self) -> bool:
        raise NotImplementedError

    def _carry_over_to(self, asked: Self, changed: set[str]) -> None:
        """Take the parameters of `asked`, of which those named have `changed`."""
        raise NotImplementedError


def changed_settings(
    old: Settings, params: dict[str, Any], changed: set[str], **inferred: int
) -> Settings:
    """Put in the `changed` ones of a door's `params`. The others stay as they were settled."""
    asked = engine_params(params, **inferred)
    scores = {"conformity_score", "plain_errors"}
    # A model from an earlier release may have settled on scores that cannot give quantiles.
    if changed & scores or ("quantiles" in changed and params["quantiles"] is not None):
        changed = changed | (scores if changed & scores else {"conformity_score"})
    if "sums" in changed:
        changed = changed | {"whole_path"}
    return old.but(**{name: asked[name] for name in changed & asked.keys()})


def _differs(new: Any, old: Any, *, named: bool) -> bool:
    """Plain values are compared. Any other that is `named` counts, as it may have been edited."""
    if isinstance(new, str | int | float | None):
        return type(new) is not type(old) or new != old
    return named or new is not old

"""What the records of all the studies have in common."""

import pkgutil
from collections.abc import Sequence
from typing import Any

from jaxsim.io.models.fitted import Fitted, fitted_of, has_guessed_servers
from jaxsim.io.results.store import versioned


class Findings:
    """It shows itself as its command would. That is the work of `report/`, which is loaded only then."""

    def rows(self) -> list[dict[str, Any]]:
        """Those of its frame."""
        raise NotImplementedError

    @property
    def guessed_servers(self) -> bool:
        """Whether its figures rest on servers that `fit` guessed, since a log does not show them."""
        return any(map(has_guessed_servers, self._models()))

    @property
    def in_utc(self) -> bool:
        """Whether its hours are those of UTC, as a log's were."""
        return any(fitted.utc for fitted in self._fits())

    @property
    def fit_warnings(self) -> list[str]:
        """Those that `fit` gave for its model."""
        return list(dict.fromkeys(warning for fitted in self._fits() for warning in fitted.warnings))

    @property
    def marks(self) -> dict[str, Any]:
        """What goes beside each row of its figures, wherever they are taken."""
        marks = {"guessed_servers": self.guessed_servers, "clock": self.in_utc and "UTC"}
        return {name: mark for name, mark in marks.items() if mark}

    def as_json(self) -> dict[str, Any]:
        """What its command prints for `--json`, ready for `json.dumps`."""
        warnings = {"fit_warnings": self.fit_warnings} if self._fits() else {}
        return versioned(self._json() | self.marks | warnings)

    def _models(self) -> Sequence[Any]:
        """Those whose figures it has."""
        return ()

    def _fits(self) -> list[Fitted]:
        return list(filter(None, map(fitted_of, self._models())))

    def _json(self) -> dict[str, Any]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(pkgutil.resolve_name("jaxsim.report:text_of")(self))

    def _repr_html_(self) -> str:
        return str(pkgutil.resolve_name("jaxsim.report:html_of")(self))

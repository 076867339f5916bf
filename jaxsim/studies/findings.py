"""What the records of all the studies have in common."""

import pkgutil
from typing import Any

from jaxsim.io.results.store import versioned


class Findings:
    """It shows itself as its command would. That is the work of `report/`, which is loaded only then."""

    def rows(self) -> list[dict[str, Any]]:
        """Those of its frame."""
        raise NotImplementedError

    def as_json(self) -> dict[str, Any]:
        """What its command prints for `--json`, ready for `json.dumps`."""
        return versioned(self._json())

    def _json(self) -> dict[str, Any]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(pkgutil.resolve_name("jaxsim.report:text_of")(self))

    def _repr_html_(self) -> str:
        return str(pkgutil.resolve_name("jaxsim.report:html_of")(self))

"""The version of saved state."""

from typing import Any

FORMAT_VERSION = 8
UNRELEASED = range(3, 7)


def check_format(state: dict[str, Any]) -> None:
    if state["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This model was saved in format version {state['format_version']}, and this release "
            f"of o2cp-sklearn reads versions up to {FORMAT_VERSION}. Upgrade o2cp-sklearn."
        )
    if state["format_version"] in UNRELEASED:
        raise ValueError(
            f"This model was saved in format version {state['format_version']}, which no release "
            "of o2cp-sklearn wrote. Load and save it with the third release, or fit it again."
        )

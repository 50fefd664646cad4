"""State saved in formats 1 and 2, which had one engine for a series and another for a pool.

The methods' state, the scores, the open sets and the reports carry over as they are. The learned
distribution starts from the prior, and from the sizes of the errors that were saved.
"""

from .calibration import migrated_calibration, migrated_record, migrated_settings
from .series import migrated_loop

__all__ = ["migrated_calibration", "migrated_loop", "migrated_record", "migrated_settings"]

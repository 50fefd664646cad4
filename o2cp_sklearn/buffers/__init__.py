"""Storage of bounded size: sorted windows of scores, ring buffers, and values kept by date."""

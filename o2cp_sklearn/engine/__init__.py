"""The paper's Algorithm 1, on arrays. Start at `loop.py`."""

"""The paper's Algorithm 1, its settings and its saved state. There are only arrays here."""

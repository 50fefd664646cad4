"""Sums over series. Each is calibrated as a series of its own, from its members' ledgers."""

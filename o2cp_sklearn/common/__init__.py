"""What every layer uses: array types, checks of input, and the candidates of an objective."""

"""What every layer uses: arrays, tables of rows, state, and checks of input."""

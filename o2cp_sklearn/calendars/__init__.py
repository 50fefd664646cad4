"""From dates and labels to positions, and back."""

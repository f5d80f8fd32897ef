"""Images from counts."""

"""What the valuers are built from. Nothing here registers a kind of position."""

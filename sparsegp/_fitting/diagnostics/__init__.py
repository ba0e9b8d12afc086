"""What a finished fit may have wrong, and how certain its parameters are."""

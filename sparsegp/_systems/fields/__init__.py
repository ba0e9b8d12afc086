"""Systems of fields in space and time."""

"""The default models: what is fitted when no kernel is given."""

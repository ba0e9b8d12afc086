"""The search for the parameters that maximise the likelihood. Begin with `driver`."""

"""The likelihood of a series of observations under a model: exact if that is linear, else by an ensemble."""

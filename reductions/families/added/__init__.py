"""The families that users add to a model. Each constraint has its own instance, so none is loaded by name."""

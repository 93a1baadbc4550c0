"""Parts of a model that Python code computes: callbacks and grey boxes."""

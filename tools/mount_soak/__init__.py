"""A soak test of a mounted pool against a model. tools/soak-mount runs it."""

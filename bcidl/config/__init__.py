"""YAML and overrides → typed settings and recipes. The only package that knows Hydra."""

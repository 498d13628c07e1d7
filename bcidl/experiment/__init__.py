"""From a config to a validated plan, its folds, and a run's folder."""

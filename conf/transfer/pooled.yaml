# Also learn from the other subjects, each recentred; then calibrate to the fold's own. For estimators and networks.
name: pooled

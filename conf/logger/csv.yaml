# Each fold's training curve in its metrics.csv.
name: csv

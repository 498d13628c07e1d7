# Hjorth's activity, mobility and complexity, on a log scale.
hjorth: {log: true}

# Common spatial patterns, the usual baseline for motor imagery. Band-pass the signal first.
csp: {}

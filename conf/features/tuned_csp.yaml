# CSP in the band and time span that classify the training trials best.
tuned_csp: {}

# CSP on shrunk covariances, for few trials or many channels.
csp: {shrinkage: 0.1}

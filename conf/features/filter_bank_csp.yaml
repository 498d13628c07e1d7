# CSP in nine bands from 4 to 40 Hz, of which mRMR keeps a quarter.
filter_bank_csp: {}
mrmr: {keep: 0.25}

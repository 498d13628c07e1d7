# CSP after ICA has removed the eyes. Needs EOG or forehead channels.
ica: {}
csp: {}

data: {root: recordings, files: "{gesture}_{run}.csv", rate: 200, target: {path: gesture}, classes: {rest: null}}
window: {step: 0.1}
split: {k: 3}
features: {rms: {log: true}, waveform_length: {}}
fit: {lr: null}
variants: {longer: {window.length: 0.3}}
protocols: {importance: false}
export: {models: false}
report: false

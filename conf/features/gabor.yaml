# Log power under four Gabor wavelets from 8 to 30 Hz.
gabor_power: {log: true}

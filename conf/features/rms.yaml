# Root mean square of each channel.
rms: {}

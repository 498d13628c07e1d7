# Noise, and channels that drop out.
noise: {}
channel_dropout: {}

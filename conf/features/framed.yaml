# MAV and RMS on 20 frames of each window: a sequence, or an image, for networks.
frames: {count: 20}
mav: {}
rms: {}

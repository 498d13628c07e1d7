# Mean Teager-Kaiser energy of each channel.
teager_kaiser: {}

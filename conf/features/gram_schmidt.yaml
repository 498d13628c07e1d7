# The signal of the better half of the channels, chosen by Gram-Schmidt.
gram_schmidt: {keep: 0.5}

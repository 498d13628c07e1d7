# Log energy at each level of a db4 wavelet transform.
wavelet_energy: {log: true}

# Log mu and beta power of the surface Laplacian. Needs channels with 10-10 names.
laplacian: {}
band_power: {bands: [[8, 13], [13, 30]], log: true}

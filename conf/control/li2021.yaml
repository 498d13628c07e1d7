# Li et al. 2021 (10.3389/fnbot.2021.711047): a Teager-Kaiser gate, then three equal votes in a row.
# The paper gives its threshold as 0.005 and as 0.001, for signals in mV. This is the lower one, in µV².
# For a device that sends counts, or a quieter muscle, set your own.
parts:
  - onset: {threshold: 1000}
  - consecutive: {votes: 3}

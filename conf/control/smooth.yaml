# For any regression. Add dead_band, rate_limit and clip in your own units.
parts:
  - smooth: {seconds: 0.1}

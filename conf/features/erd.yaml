# Change in mu and beta power from the window's first quarter to the rest, in per cent.
erd: {}

# Leave one subject out.
by: subject
k: all

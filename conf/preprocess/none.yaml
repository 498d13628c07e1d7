# The samples as they are read.
{}

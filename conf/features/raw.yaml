# The preprocessed signal itself.
{}

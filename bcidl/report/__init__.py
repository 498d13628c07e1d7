"""Results and analyses as HTML pages, figures and tables."""

"""The report: one HTML file, its script and its style, and the libraries that it carries."""

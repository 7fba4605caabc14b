"""A fit's result as text, HTML, LaTeX and JSON."""

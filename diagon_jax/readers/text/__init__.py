"""The grammar of printed matrices: lines, numbers, brackets, and what may be passed over."""

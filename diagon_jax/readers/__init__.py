"""Files that other programs wrote, one format a file."""

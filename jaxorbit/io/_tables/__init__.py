"""Delimited tables, their headings and their remarks."""

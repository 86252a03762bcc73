"""What every other package is built on. Nothing here is public."""

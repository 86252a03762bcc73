"""What every reader and writer shares: opening files, errors, units and labels."""

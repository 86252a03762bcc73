"""Run a kernel over a batch, in blocks that suit the device."""

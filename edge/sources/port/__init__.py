"""A serial port as a source. This is the only part of the pipeline that reads a clock."""

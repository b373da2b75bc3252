"""From samples to findings: decisions each second, and the summary of a stream."""

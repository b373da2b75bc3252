"""The report of a recording: its findings, its page, and its episodes for other programs."""

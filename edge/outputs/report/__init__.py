"""The report of a recording: its results, its page, and its episodes for other programs."""

"""From samples and scores to meaning: quality, beats, intervals, rhythms and alarms."""

"""Models that decide the rhythm of one lead, once a second."""

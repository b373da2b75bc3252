"""The machine: doctor, a Jetson's facts and the service."""

"""Report to a fleet's MQTT broker. The topics are a promise to outside programs: docs/outputs.md.

The link and the outbox each have a thread, so neither the network nor the disk holds up the other,
and the monitor waits for neither.
"""

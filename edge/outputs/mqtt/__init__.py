"""Report to a fleet's MQTT broker. The topics are a promise to outside programs: docs/outputs.md.

    output -> outbox <-> link -> session -> the broker
                ^
                +------> spooler -> store -> the disk

The link and the spooler each have a thread, so neither the network nor the disk holds up the other,
and the monitor waits for neither.
"""

"""Where samples come from: ports, files and the simulator."""

"""The timing harness behind `ecg-edge bench`. Its method is in docs/speed.md."""

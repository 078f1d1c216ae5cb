"""MQTT: verdicts, status and alarms as JSON."""

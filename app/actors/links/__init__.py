"""Links to real devices, by Modbus TCP and MQTT. Their libraries are the extra `devices`."""

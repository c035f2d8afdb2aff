"""Heat pumps, inverters, meters and sensors, over Modbus and MQTT."""

# edged as a Home Assistant app. The Supervisor builds an app from the folder in which it finds `config.yaml`, and the
# image needs the whole source. So that name and `Dockerfile` are links in the repository's root.
name: edged
version: "0.1.0"
slug: edged
description: Run your heat pump when power is cheap, and keep the house warm
arch:
  - aarch64
  - amd64
startup: application
boot: auto
ingress: true
ingress_port: 8099
panel_icon: mdi:heat-pump
homeassistant_api: true
services:
  - mqtt:want
uart: true
timeout: 30
watchdog: "tcp://[HOST]:[PORT:8099]"
# The database is copied while nothing writes to it. Meanwhile the heat pump is on its own control.
backup: cold

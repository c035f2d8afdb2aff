#!/bin/sh
# Home Assistant's Supervisor gives an app a token. Elsewhere the page has a login of its own.
if [ -n "${SUPERVISOR_TOKEN:-}" ]; then
    exec edged setup --supervisor http://supervisor --ingress-from 172.30.32.2 "$@"
fi
exec edged setup "$@"

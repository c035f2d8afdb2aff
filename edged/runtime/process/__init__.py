"""The daemon as a process: its log, its heap, systemd and its worker."""

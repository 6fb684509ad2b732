"""The daemon: one agent on real sockets, a real clock and a real disk. May import `director`."""

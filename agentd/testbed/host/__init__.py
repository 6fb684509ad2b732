"""What runs on a host. It needs the standard library alone, and imports only from itself.

The operator's ssh carries this package along with each request, so it works before anything is
installed and never differs in version from its caller. `run --netns` imports it directly.

__main__    reads one request, prints one reply
operations  the requests
install     the virtual environment and the agents' files
services    starting and stopping agents, with systemd or without
schedule    the faults on this host, and the timer that ends them
tc, bpf     from faults to the kernel's rules
probe       whether datagrams reach the agents' ports
shell       running commands
"""

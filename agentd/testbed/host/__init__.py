"""What runs on a host. It needs the standard library alone, and imports only from itself.

The operator's ssh carries this package along with each connection, so it works before anything is
installed and never differs in version from its caller. `run --netns` imports it directly.

session         reads requests, and prints replies
operations      the requests
reservation     which operator has the host for now
owner           whose agents it runs, and the runs that were taken from others
install         the virtual environment
switch          the agents' files, in a `config` folder, and the steps from old ones to new
own_files       which of the files in agentd's folders it may delete
grants          the devices, groups, folders and command that a launch names
services        starting and stopping agents, with systemd or without
schedule        the timer that begins and ends faults, and its log
process_faults  kills and pauses
link_faults     the other kinds; `tc` and `bpf` make the kernel's rules of them
kernel          the devices and tc rules that are really there
facts           what `doctor` asks
ports, probe    who has the agents' ports, and whether datagrams reach them
shell           running commands
"""

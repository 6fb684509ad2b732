"""`run`: a process for each agent, on this machine.

fleet  the launcher's side: starting, signalling and stopping
child  an agent's side
pipe   between the two
forks  the server that forks the agents
netns  a network namespace for each, with `--netns`
"""

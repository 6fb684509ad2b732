"""Problems in which each agent picks among choices that only it knows.

workload  the public `LocalWorkload`, and the instance that it poses
calls     calls of the user's methods, with what they return checked
hooks     one agent's choices: under a peer protocol, under a local one, and in a view
"""

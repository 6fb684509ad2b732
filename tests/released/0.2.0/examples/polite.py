# polite.py
import agentd


class Polite(agentd.LocalProtocol):
    """Take the best files beside the partners', once they all know of the last change."""

    def on_tick(self, local: agentd.Local) -> None:
        if local.is_echoed:
            local.hold(local.best(local.gains()))

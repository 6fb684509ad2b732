"""What a picture of the sensors needs: where they are, and how well each is explained."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agentd.maths.arrays import Floats
from agentd.maths.embedding import embed
from agentd.workloads.picture import MOST_THINGS, Description, Picture, Subject, chosen_first


@dataclass(frozen=True)
class SensorsPicture(Picture):
    kind = "sensors"

    covariance: Callable[[], Floats]
    """It may take every agent's file."""

    def describe(self, subject: Subject) -> Description:
        covariance, awake = self.covariance(), np.flatnonzero(subject.chosen).tolist()
        shown = chosen_first(subject.chosen, MOST_THINGS)
        spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        correlation = covariance[shown] / spread[shown, None] / spread
        heard = covariance[np.ix_(awake, awake)] / spread[awake, None] / spread[awake]
        known = correlation[:, awake]
        explained = (known @ np.linalg.pinv(heard, 1e-10, hermitian=True) * known).sum(axis=1)

        listed = super().describe(subject)
        places = [subject.positions[agent] for agent in subject.owners[shown].tolist()]
        is_surveyed = all(places) and listed["owners"] == listed["elements"]
        # Under a Gaussian kernel, this is the squared distance.
        squared = -np.log(np.clip(np.abs(correlation[:, shown]), 1e-4, 1))
        return listed | {
            "positions": np.round(np.array(places) if is_surveyed else embed(squared), 6).tolist(),
            "surveyed": is_surveyed,
            "explained": np.round(np.clip(explained, 0, 1), 4).tolist() if awake else None,
        }

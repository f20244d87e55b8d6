"""The check-ins and friendships of New York, and the sets of users that are studied."""

from functools import cache

import networkx
import pandas as pd

import mstpp
from experiments.common import data_path
from mstpp import graph

SETS = ("NYC-46", "NYC-160", "20 or more")


@cache
def files() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return all check-ins, and the friendships, which are listed both ways."""
    names = ["user", "time", "lat", "lon", "venue"]
    checkins = pd.read_csv(data_path("gowalla-nyc/checkins.tsv.gz"), sep="\t", names=names, dtype={"user": str})
    return checkins, graph.read_edges(data_path("gowalla-nyc/friends.tsv"))


def select(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the check-ins of one of `SETS` or of "All", and their friendships, once each as `source`, `target`.

    NYC-160 is the users with 100 to 500 check-ins from April 2010, and NYC-46 their largest group of friends
    (Appendix A.1). "20 or more" is the users with that many check-ins at any time.
    """
    checkins, friends = files()
    if name.startswith("NYC"):
        checkins = checkins[checkins["time"] >= "2010-04-01"]
    counts = checkins["user"].value_counts()
    fewest, most = {"All": (1, len(checkins)), "20 or more": (20, len(checkins))}.get(name, (100, 500))
    users = set(counts.index[counts.between(fewest, most)])
    if name == "NYC-46":
        users = max(networkx.connected_components(networkx.from_pandas_edgelist(friends).subgraph(users)), key=len)
    among = friends[friends.isin(users).all(axis=1) & (friends["source"] < friends["target"])]
    return checkins[checkins["user"].isin(users)].reset_index(drop=True), among.reset_index(drop=True)


def subset(size: int) -> tuple[mstpp.Events, pd.DataFrame]:
    """Return the events of NYC-46 or NYC-160, and their friendships, once each as `source`, `target`."""
    if size not in (46, 160):
        raise ValueError(f"The subsets have 46 or 160 users, not {size}.")
    rows, friends = select(f"NYC-{size}")
    return mstpp.read_events(rows, node="user", time="time", lat="lat", lon="lon"), friends

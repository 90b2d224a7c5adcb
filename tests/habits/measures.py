"""What is measured, in the same way on a log and on synthetic sessions.

Sessions are a DataFrame of `user`, `arrival`, `departure` and `kwh`. Times are readings of the
local clock, in hours since 1970.
"""

import numpy as np
import pandas as pd

CHARGER_KW = 7.4
SHORTEST_SPAN_DAYS = 14
PEAK_DAYS = 28
GROUPS, GROUP_SIZES = 200, (10, 20, 40)


def halves(shared):
    """The private users' sessions, split at the midnight before the file's median arrival.

    Each half comes with the date at which it ends. The file is read with none of the product.
    """
    file = pd.read_csv(shared / "data/sessions/trondheim.csv", sep=";", decimal=",")
    arrival, departure = (
        (pd.to_datetime(file[name], format="%d.%m.%Y %H:%M") - pd.Timestamp(0))
        / pd.Timedelta(hours=1)
        for name in ("Start_plugin", "End_plugout")
    )
    log = pd.DataFrame(
        {"user": file.User_ID, "arrival": arrival, "departure": departure, "kwh": file.El_kWh}
    )
    log, split = log[file.User_type == "Private"].dropna(), int(arrival.median() // 24)
    early = log.arrival < 24 * split
    return (regulars(log[early]), split), (regulars(log[~early]), int(arrival.max() // 24))


def regulars(sessions):
    dates = (sessions.arrival // 24).groupby(sessions.user)
    return sessions[dates.transform("max") - dates.transform("min") >= SHORTEST_SPAN_DAYS]


def per_user(sessions):
    """Over the days after a user's first plug-in, up to their last."""
    days = sessions.groupby(["user", (sessions.arrival // 24).rename("date")]).kwh.sum()
    users = days.reset_index().groupby("user")
    span = users.date.max() - users.date.min()
    return pd.DataFrame(
        {
            "plug_in_share": (users.size() - 1) / span,
            "kwh_per_day": (users.kwh.sum() - users.kwh.first()) / span,
            "kwh_scatter": users.kwh.std() / users.kwh.mean(),
        }
    )


def coincidence(sessions, end_date, groups=GROUPS):
    """By group size: the highest quarter hour on arrival in the last days, per kW of charger.

    Groups are drawn from the users who began before those days and plug in within them.
    """
    start, end = 24 * (end_date - PEAK_DAYS), 24 * end_date
    users = sessions.groupby("user").arrival
    inside = sessions.arrival.between(start, end).groupby(sessions.user).any()
    present = inside.index[inside & (users.min() < start)]
    edges, use = np.arange(start, end + 0.1, 0.25), []
    for _, own in sessions[sessions.user.isin(present)].groupby("user"):
        own = own[(own.departure > start) & (own.arrival < end)]
        hours = np.minimum(own.kwh / CHARGER_KW, own.departure - own.arrival).to_numpy()
        so_far = np.clip(edges[:, None] - own.arrival.to_numpy(), 0, hours).sum(1)
        use.append(np.diff(so_far) / 0.25)
    use, rng = np.array(use), np.random.default_rng(0)
    return {
        size: np.mean([rng.choice(use, size, replace=False).mean(0).max() for _ in range(groups)])
        for size in GROUP_SIZES
        if size <= len(use)
    }


def scores(sessions, end_date):
    users = per_user(sessions)
    figures = {"users": len(users), **users[["plug_in_share", "kwh_per_day"]].mean()}
    return figures | {f"coincidence_{n}": c for n, c in coincidence(sessions, end_date).items()}

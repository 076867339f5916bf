"""A plain simulator of service networks, written from the manual's rules, to check the engine run by run.

It shares only the addresses of the random numbers, and takes uniform, exponential and empirical laws.
"""

import collections
import functools
import heapq
import itertools
import math
from types import SimpleNamespace

import jax
import numpy as np

import jaxsim as js
from jaxsim.core.streams import Stream
from jaxsim.service.engine.demand import BATCH, GAP, PATIENCE, PER_VISIT, ROUTE, SERVICE
from jaxsim.service.runs import _FORWARD

NUMBERS, SLOTS = 64, 64


@jax.jit
def _block(key, source, first_number, first_slot):
    stream = Stream.from_key(key).child(_FORWARD)
    stream = jax.tree.map(
        lambda own, child: jax.numpy.where(source < 0, own, child), stream, stream.child(source)
    )
    addresses = first_number + np.arange(NUMBERS)[:, None], first_slot + np.arange(SLOTS)[None, :]
    return stream.signed_share(*addresses), stream.uniform(*addresses)


class Reference:
    def __init__(self, key, net, horizon, warm_up, answer_within):
        self.net, self.horizon, self.warm_up, self.answer_within = net, horizon, warm_up, answer_within
        self.block = functools.cache(lambda *address: jax.device_get(_block(key, *address)))
        self.part_length, self.parts = float(net.period) / net.parts, net.parts
        self.servers, self.teams = net.by_part(net.teams), net.preferences
        self.levels, self.busy = self.servers[0].copy(), [0] * len(net.teams)
        self.lines, self.blocked = ([[] for _ in net.stations] for _ in range(2))
        self.now, self.inside, self.events, self.order = 0.0, 0, [], itertools.count()
        self.sums = collections.defaultdict(lambda: np.zeros((net.parts, len(net.kinds), len(net.stations))))
        self.seen, self.waits, self.sojourns = collections.Counter(), [], []
        self.overtime, self.overrun = np.zeros((2, net.parts, len(net.teams) + 1))
        self.run()

    def number(self, source, number, slot, kind=0):
        block = self.block(source, number - number % NUMBERS, slot - slot % SLOTS)
        return float(block[kind][number % NUMBERS, slot % SLOTS])

    def variate(self, law, *address):
        if isinstance(law, js.Deterministic):
            return float(law.value)
        if isinstance(law, js.Empirical):
            source, number, slot = address
            from_top = np.cumsum(law.weights[::-1])
            return law.values[::-1][np.searchsorted(from_top, self.number(source, number, slot + 1, 1))]
        share = self.number(*address)
        if isinstance(law, js.Uniform):
            return float(law.low + (law.high - law.low) * (1 - share if share > 0 else -share))
        return -math.log(share if share > 0 else 1 + share)

    def at(self, time, rank, action, *arguments):
        heapq.heappush(self.events, (time, rank, next(self.order), action, arguments))

    def arrivals(self, source, law, batch):
        """Each arrival's time and its customers' numbers."""
        time, number, part = 0.0, 0, 0
        while time < self.horizon:
            gap = self.variate(law, source, number, GAP)
            while isinstance(law, js.Poisson) and time < self.horizon:
                factor = self.variate(self.net.demand_factor, -1, part // self.parts, 0)
                rate = factor * law.rates[part % self.parts * len(law.rates) // self.parts]
                if gap < (whole := rate * ((part + 1) * self.part_length - time)):
                    gap /= rate
                    break
                gap, part, time = gap - whole, part + 1, (part + 1) * self.part_length
            time, size = (
                time + gap,
                1 if batch is None else int(self.variate(batch, source, number + 1, BATCH)),
            )
            if time < self.horizon:
                yield time, range(number + 1, number + 1 + size)
            number += max(size, 1)

    def run(self):
        for source, (kind, station, law, batch) in enumerate(self.net.sources):
            for time, numbers in self.arrivals(source, law, batch):
                for number in numbers:
                    who = SimpleNamespace(
                        kind=kind, source=source, number=number, visit=0, team=None, kept={}
                    )
                    self.at(time, 3, self.enter, who, station)
        for part in range(1, int(self.horizon / self.part_length) + self.parts + 1):
            self.at(part * self.part_length, 0, self.change_shift, part)
        while self.events:
            before, (self.now, _, _, action, arguments) = self.now, heapq.heappop(self.events)
            self.tally_overtime(before)
            action(*arguments)
            while self.call() or self.unblock():
                pass

    def change_shift(self, part):
        closed = {team for teams in self.teams if not self.levels[teams].any() for team in teams}
        changes = [team in closed or self.now < self.horizon for team in range(len(self.levels))]
        self.levels = np.where(changes, self.servers[part % self.parts], self.levels)

    def count(self, name, time, who, station=0, amount=1):
        if self.warm_up <= time < self.horizon:
            self.sums[name][int(time / self.part_length) % self.parts, who.kind, station] += amount
            return True
        return False

    def stay(self, name, since, who, station):
        since, until = max(since, self.warm_up), min(self.now, self.horizon)
        for part in range(int(since / self.part_length), int(until / self.part_length) + 1):
            overlap = min(until, (part + 1) * self.part_length) - max(since, part * self.part_length)
            self.sums[name][part % self.parts, who.kind, station] += max(overlap, 0)

    def tally_overtime(self, since):
        """No part begins between two events."""
        since, until = max(since, self.warm_up), min(self.now, self.horizon)
        beyond = np.maximum(self.busy - self.levels, 0)
        part = int((since + until) / 2 / self.part_length) % self.parts
        self.overtime[part] += np.append(beyond, beyond.sum()) * max(until - since, 0)
        self.overrun[part] += (np.append(beyond, beyond.sum()) > 0) * max(until - since, 0)

    def law(self, who, key):
        return self.net.kinds[who.kind].at(self.net.stations[who.station], key)

    def draw(self, who, key, purpose):
        return self.variate(self.law(who, key), who.source, who.number, who.visit * PER_VISIT + purpose)

    def free_team(self, station):
        return next((team for team in self.teams[station] if self.busy[team] < self.levels[team]), None)

    def admits(self, station):
        room = self.net.stations[station].room
        return room is None or len(self.lines[station]) < room or self.free_team(station) is not None

    def enter(self, who, station):
        if self.admits(station):
            who.entered, who.asked, self.inside = self.now, self.now, self.inside + 1
            self.join(who, station)
        else:
            self.count("lost", self.now, who, station)

    def join(self, who, station):
        who.station, who.since, who.visit, who.ticket = station, self.now, who.visit + 1, next(self.order)
        if station in who.kept:
            self.seen["returns to a kept server"] += 1
            self.start(who, self.give_up(who, station))
            return
        self.lines[station].append(who)
        if self.law(who, "patience") is not None:
            self.at(self.now + self.draw(who, "patience", PATIENCE), 2, self.abandon, who, who.visit)

    def call(self):
        ready = [who for j, line in enumerate(self.lines) if self.free_team(j) is not None for who in line]
        if ready:
            who = min(ready, key=lambda who: (self.net.kinds[who.kind].priority, who.ticket))
            self.quit_line(who)
            self.start(who, self.free_team(who.station))
        return bool(ready)

    def unblock(self):
        ready = [(line[0].ticket, j) for j, line in enumerate(self.blocked) if line and self.admits(j)]
        if ready:
            self.seen["is unblocked"] += 1
            self.move(self.blocked[min(ready)[1]].pop(0), min(ready)[1])
        return bool(ready)

    def quit_line(self, who):
        self.lines[who.station] = [other for other in self.lines[who.station] if other is not who]
        self.stay("in_line", who.since, who, who.station)

    def start(self, who, team):
        wait = self.now - who.asked
        amounts = {"started": 1, "delayed": wait > 0, "wait": wait, "answered": wait <= self.answer_within}
        if all([self.count(name, who.asked, who, who.station, amount) for name, amount in amounts.items()]):  # noqa: C419
            self.waits.append(wait)
        self.seen["has a second choice"] += team != self.teams[who.station][0]
        who.team, who.since, self.busy[team] = team, self.now, self.busy[team] + 1
        self.at(self.now + self.draw(who, "service", SERVICE), 1, self.finish, who)

    def abandon(self, who, visit):
        if who.visit == visit and any(who is other for other in self.lines[who.station]):
            self.seen["abandons and frees a kept server"] += bool(who.kept)
            self.seen["abandons from inside a line"] += who is not self.lines[who.station][0]
            self.count("abandoned", who.asked, who, who.station)
            self.quit_line(who)
            self.leave(who)

    def finish(self, who):
        here, stations = who.station, self.net.stations
        share = self.number(who.source, who.number, who.visit * PER_VISIT + ROUTE)
        to = int(np.searchsorted(np.cumsum(self.net.routing(who.kind)[here]), share % 1))
        self.seen["works overtime"] += self.busy[who.team] > self.levels[who.team]
        admitted = to < len(stations) and (self.admits(to) or self.makes_room(who, to))
        who.asked = self.now
        if to in who.kept and stations[to].keep_until == stations[here].name:
            self.give_up(who, to)
        if to == len(stations):
            self.count("finished", self.now, who)
            self.step_off(who)
            self.leave(who)
        elif admitted or to in who.kept or to == here and stations[to].keep_until:
            self.move(who, to)
        elif stations[to].when_full == "leave":
            self.seen["is lost inside"] += 1
            self.count("lost", self.now, who, to)
            self.step_off(who)
            self.leave(who)
        else:
            who.ticket = next(self.order)
            self.blocked[to].append(who)

    def makes_room(self, who, to):
        team = who.team if to == who.station else who.kept.get(to, [None])[0]
        self.seen["comes back to a full station"] += team is not None
        return sum(team in teams for teams in self.teams) == 1 and self.busy[team] <= self.levels[team]

    def move(self, who, to):
        self.step_off(who)
        self.join(who, to)

    def step_off(self, who):
        here = self.net.stations[who.station].name
        self.stay("blocked", who.asked, who, who.station)
        for keeper in [j for j in who.kept if self.net.stations[j].keep_until == here]:
            self.seen["keeps a server while blocked"] += who.asked < self.now
            self.give_up(who, keeper)
        self.stay(f"pool {self.teams[who.station].index(who.team)}", who.since, who, who.station)
        if self.net.stations[who.station].keep_until:
            who.kept[who.station] = who.team, self.now
        else:
            self.busy[who.team] -= 1

    def give_up(self, who, keeper):
        team, since = who.kept.pop(keeper)
        self.stay("kept", since, who, keeper)
        self.stay(f"pool {self.teams[keeper].index(team)}", since, who, keeper)
        self.busy[team] -= 1
        return team

    def leave(self, who):
        for keeper in list(who.kept):
            self.give_up(who, keeper)
        self.inside -= 1
        self.count("sojourn", who.entered, who, 0, self.now - who.entered)
        if self.count("entered", who.entered, who):
            self.sojourns.append(self.now - who.entered)

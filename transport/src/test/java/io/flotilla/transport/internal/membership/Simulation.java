package io.flotilla.transport.internal.membership;

import static java.util.stream.Collectors.toCollection;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.hash.Hashing;
import io.flotilla.transport.GroupFailureException.Kind;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.Set;
import java.util.function.IntFunction;
import java.util.stream.IntStream;

/** One seeded run of a job through crashes, pauses, partitions and rejoins. Time is in ticks. */
final class Simulation {
  static final long TIMEOUT = 40;
  private static final long LAST_FAULT = 400;
  private static final long DEADLINE = 6_000;

  /** A report on its way, or with none the end of the sender's connection. */
  record Packet(long arrival, Report report) {}

  /** What some of the seeds must bring about, or the simulation proves too little. */
  enum Event {
    PAUSE,
    PARTITION,
    REJOIN,
    GROWTH,
    ENTRY_AT_A_BARRIER,
    FAILURE_AFTER_GOODBYE,
    ROUND_THAT_ONLY_SOME_HAD_COMMITTED,
    NEIGHBOUR_CUT_IN_MID_ROUND,
    DISCONNECTED_TOPOLOGY
  }

  final List<Member> founders = new ArrayList<>();
  final List<SimulatedWorker> workers = new ArrayList<>();
  final Set<Event> seen = EnumSet.noneOf(Event.class);
  final SimulatedData data = new SimulatedData(this);
  final Rules rules;

  /** Each rank's neighbours, or null for all-reduce. */
  final IntFunction<List<Integer>> topology;

  /** Whether the program has several training ops, so that newcomers enter at barriers. */
  final boolean hasSeveralOps;

  long now;

  private final Random random;
  private final boolean onlyCrashes;
  private final Map<Member, SimulatedWorker> byMember = new HashMap<>();
  private final Set<Integer> farSide = new HashSet<>();
  private long healsAt;

  Simulation(long seed, boolean gossip) {
    random = new Random(Hashing.murmur3_128().hashLong(seed).asLong());
    int size =
        seed % 100 == 0 ? 64 : seed % 10 == 0 ? 9 + random.nextInt(16) : 2 + random.nextInt(7);
    onlyCrashes = random.nextInt(3) == 0;
    rules = new Rules(size, onlyCrashes ? 1 : random.nextInt(3), TIMEOUT);
    topology = gossip ? ring(size, 1 + random.nextInt(3)) : null;
    hasSeveralOps = random.nextInt(4) == 0;
    int starting =
        rules.minWorkers() > 0 && random.nextInt(4) == 0
            ? rules.minWorkers() + random.nextInt(size - rules.minWorkers() + 1)
            : size;
    IntStream.range(0, starting).forEach(rank -> founders.add(newMember(rank)));
    founders.forEach(this::start);
    for (int rank = 0; rank < starting; rank++) {
      for (int distance = 1; distance < starting; distance *= 2) {
        link(workers.get(rank), workers.get((rank + distance) % starting));
      }
    }
  }

  void run() {
    int faults = 1 + random.nextInt(8);
    for (now = 1; workers.stream().anyMatch(w -> !w.exited); now++) {
      assertThat(now).as("no hang: %s", workers).isLessThan(DEADLINE);
      if (now < LAST_FAULT && random.nextInt((int) LAST_FAULT) < faults * 2) {
        fault();
      }
      if (now < LAST_FAULT && founders.size() < rules.size() && random.nextInt(40) == 0) {
        restart();
      }
      if (now >= healsAt) {
        farSide.clear();
      }
      List<SimulatedWorker> order = new ArrayList<>(workers);
      Collections.shuffle(order, random);
      order.stream().filter(SimulatedWorker::isRunning).forEach(this::turn);
    }
    data.checkOneHistory();
    data.checkGossipIsSymmetric();
    if (workers.stream()
        .anyMatch(w -> String.valueOf(w.membership.halt()).contains("is disconnected"))) {
      seen.add(Event.DISCONNECTED_TOPOLOGY);
    } else if (onlyCrashes) {
      assertThat(workers)
          .as("every founder that was not killed finishes")
          .allMatch(w -> w.finished || w.crashed || !founders.contains(w.self));
    }
  }

  /** Returns whether data arrives. A dead worker's last data reaches only some. */
  boolean delivers(Member from, Member to) {
    boolean lost = byMember.get(from).crashed && ((from.id() ^ to.id()) >> 20 & 1) == 0;
    return !lost && connected(from, to);
  }

  /** After its goodbye a worker may finish, turn out to have thrown, or end without a word. */
  void sayLastWord(SimulatedWorker worker) {
    int way = random.nextInt(10);
    if (way == 0) {
      worker.membership.stop(
          Report.Status.FAILED, new Fault(Kind.CRASHED, worker.self.rank(), "it threw"));
      seen.add(Event.FAILURE_AFTER_GOODBYE);
    } else if (way > 1) {
      worker.membership.finish();
    }
    worker.finished = true;
    exit(worker);
  }

  void exit(SimulatedWorker worker) {
    if (!worker.crashed) {
      flood(worker, worker.membership.takeOwnReport());
    }
    worker.exited = true;
    worker
        .inbound
        .keySet()
        .forEach(peer -> peer.inbound.get(worker).add(new Packet(now + 1, null)));
  }

  /** Joins each rank to those that are at most so many places away round a ring. */
  private static IntFunction<List<Integer>> ring(int size, int reach) {
    return rank ->
        IntStream.rangeClosed(rank - reach, rank + reach)
            .map(other -> Math.floorMod(other, size))
            .filter(other -> other != rank)
            .distinct()
            .boxed()
            .toList();
  }

  private boolean connected(Member a, Member b) {
    return farSide.contains(a.rank()) == farSide.contains(b.rank());
  }

  private void fault() {
    SimulatedWorker victim = workers.get(random.nextInt(workers.size()));
    switch (random.nextInt(onlyCrashes ? 2 : 4)) {
      case 0 -> {
        if (!victim.exited) {
          victim.crashed = true;
          exit(victim);
        }
      }
      case 1 -> restart();
      case 2 -> {
        victim.pausedUntil = now + random.nextInt(3 * (int) TIMEOUT);
        seen.add(Event.PAUSE);
      }
      default -> {
        IntStream.range(0, rules.size()).filter(rank -> random.nextBoolean()).forEach(farSide::add);
        healsAt = now + random.nextInt(3 * (int) TIMEOUT);
        seen.add(Event.PARTITION);
      }
    }
  }

  private void restart() {
    for (SimulatedWorker contact : List.copyOf(workers)) {
      Optional<Integer> free = contact.membership.freeRanks().stream().findFirst();
      // Two processes for one rank must be safe, but may cost the job its quorum.
      boolean twin = workers.stream().anyMatch(w -> w.self.rank() == free.orElse(-1) && !w.exited);
      if (!(twin && onlyCrashes)
          && rules.minWorkers() > 0
          && contact.isRunning()
          && contact.membership.halt() == null
          && free.isPresent()) {
        SimulatedWorker newcomer = start(newMember(free.get()));
        contact.membership.reports().forEach(report -> newcomer.membership.receive(report, now));
        workers.stream()
            .filter(w -> !w.equals(newcomer) && !w.exited)
            .forEach(w -> link(w, newcomer));
        return;
      }
    }
  }

  private void turn(SimulatedWorker worker) {
    // After a pause either the sockets or the clock may be looked at first.
    boolean clockFirst = random.nextBoolean();
    if (clockFirst) {
      worker.membership.tick(now);
    }
    worker.inbound.forEach((peer, queue) -> {
      while (!queue.isEmpty()
          && queue.element().arrival() <= now
          && connected(peer.self, worker.self)) {
        Report report = queue.remove().report();
        if (report == null) {
          worker.membership.died(peer.self, now);
        } else if (worker.membership.receive(report, now)) {
          flood(worker, report);
        }
      }
    });
    if (now % 4 == 0) {
      hear(worker);
    }
    worker.membership.tick(now);
    worker.membership.rounds().reportProgressIfAwaited(now % 4 == 0);

    if (random.nextInt(4) > 0) {
      worker.step();
    }
    if (!worker.exited && random.nextInt(4) > 0) {
      flood(worker, worker.membership.takeOwnReport());
    }
  }

  /** Stands in for heartbeats, and for the redialling that keeps those who can talk connected. */
  private void hear(SimulatedWorker worker) {
    boolean thinned =
        worker.inbound.keySet().stream()
            .anyMatch(peer -> !peer.isRunning() || !connected(peer.self, worker.self));
    int place = 0;
    for (SimulatedWorker other : workers) {
      if (other.isRunning() && connected(other.self, worker.self) && !other.equals(worker)) {
        worker.membership.heard(other.self.rank(), now);
        if (thinned && place++ == 0) {
          link(worker, other);
        }
      }
    }
  }

  private void flood(SimulatedWorker from, Report report) {
    if (report != null) {
      from.inbound
          .keySet()
          .forEach(peer -> peer.inbound.get(from).add(new Packet(now + random.nextInt(3), report)));
    }
  }

  private void link(SimulatedWorker a, SimulatedWorker b) {
    for (SimulatedWorker to :
        a.inbound.containsKey(b) ? List.<SimulatedWorker>of() : List.of(a, b)) {
      SimulatedWorker from = to.equals(a) ? b : a;
      to.inbound.put(
          from,
          from.membership.reports().stream()
              .map(r -> new Packet(now, r))
              .collect(toCollection(ArrayDeque::new)));
    }
  }

  private SimulatedWorker start(Member member) {
    SimulatedWorker worker =
        new SimulatedWorker(
            this, member, random.nextInt(5) == 0 ? random.nextInt(30) : 30, random.nextInt(5) > 0);
    workers.add(worker);
    byMember.put(member, worker);
    return worker;
  }

  private Member newMember(int rank) {
    return new Member(Member.newId(rank, random.nextLong()), "host" + rank % 3, "", "", "");
  }
}

package io.flotilla.lives;

import io.flotilla.lives.Script.Kind;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.ToDoubleFunction;

/** Computes what a run must come to, in plain arithmetic on one weight and on one thread. */
final class Reference {
  /** All that a worker's checkpoint holds. */
  static final class State {
    double x;
    double u;
    long step;

    /** The kind of strategy whose own variables follow, or null. */
    Kind options;

    double anchor;
    double velocity;
    long due;
    double sentX;
    double sentU;

    State copy() {
      return mean(List.of(this));
    }

    static State mean(List<State> parts) {
      State mean = new State();
      mean.x = average(parts, s -> s.x);
      mean.u = average(parts, s -> s.u);
      mean.anchor = average(parts, s -> s.anchor);
      mean.velocity = average(parts, s -> s.velocity);
      mean.sentX = average(parts, s -> s.sentX);
      mean.sentU = average(parts, s -> s.sentU);
      mean.step = parts.get(0).step;
      mean.due = parts.get(0).due;
      mean.options = parts.get(0).options;
      return mean;
    }
  }

  /** A point in a run. After a phase's {@code synchronize} the count of steps is -1. */
  record Moment(int rank, int phase, int steps) {}

  /** Each worker's state at each moment. */
  final Map<Moment, State> history = new HashMap<>();

  private final Script script;
  private final Kind kind;
  private final List<State> workers = new ArrayList<>();
  private final boolean[] started;
  private boolean anchorsMissing;
  private boolean startsDiffer;

  /** The workers that started the round under way, or none if it was started before a restore. */
  private List<State> launched = List.of();

  /** With no restored states, the workers start afresh. */
  Reference(Script script, List<State> restored) {
    this.script = script;
    boolean actsAlone = script.kind() == Kind.OUTER || script.kind() == Kind.CLEAR;
    kind = script.size() > 1 || actsAlone ? script.kind() : Kind.PERIODIC;
    started = new boolean[script.size()];
    startsDiffer = restored.isEmpty() && script.startsDiffer();
    for (int rank = 0; rank < script.size(); rank++) {
      State state = restored.isEmpty() ? new State() : restored.get(rank).copy();
      state.x = restored.isEmpty() ? script.start(rank) : state.x;
      if (state.options != kind) {
        state.options = kind;
        state.velocity = state.due = 0;
        state.anchor = state.x;
        anchorsMissing = !restored.isEmpty();
      }
      workers.add(state);
    }
  }

  /**
   * Runs a phase.
   *
   * @param steps how many each rank takes
   * @param leaver a rank that does not come to {@code synchronize}, or -1
   */
  void run(int phase, List<Integer> steps, int leaver) {
    long[] base = workers.stream().mapToLong(state -> state.step).toArray();
    for (int i = 0; i < steps.stream().max(Comparator.naturalOrder()).orElseThrow(); i++) {
      List<State> active = new ArrayList<>();
      for (int rank = 0; rank < steps.size(); rank++) {
        if (i < steps.get(rank)) {
          active.add(workers.get(rank));
          started[rank] = true;
        }
      }
      if (anchorsMissing) {
        double mean = average(active, s -> s.x);
        active.forEach(state -> state.anchor = mean);
        anchorsMissing = false;
      }
      for (State state : active) {
        state.u = 0.5 * state.u + state.x - script.target(workers.indexOf(state), phase, i);
        state.x -= 0.1 * state.u;
        state.step++;
      }
      if (startsDiffer && active.size() > 1) {
        for (int rank = 0; rank < steps.size(); rank++) {
          workers.set(rank, active.get(0).copy());
          base[rank] = steps.get(rank) == 0 ? 1 : 0;
          started[rank] = true;
        }
      } else {
        round(active, active.get(0).step);
      }
      startsDiffer = false;
      for (int rank = 0; rank < steps.size(); rank++) {
        history.put(new Moment(rank, phase, i + 1), workers.get(rank).copy());
      }
    }
    synchronize(base, leaver);
    for (int rank = 0; rank < steps.size(); rank++) {
      history.put(new Moment(rank, phase, -1), workers.get(rank).copy());
    }
  }

  private void round(List<State> active, long t) {
    double x = average(active, s -> s.x);
    double u = average(active, s -> s.u);
    boolean due = t % Script.INTERVAL == 0;
    if (kind == Kind.GOSSIP) {
      double share = (double) active.size() / script.size();
      active.forEach(state -> state.x += share * (x - state.x));
      active.forEach(state -> state.u += share * (u - state.u));
    } else if (kind == Kind.OVERLAP) {
      overlap(active, t, due);
    } else if (kind == Kind.ADAPTIVE
        ? t >= Math.max(active.get(0).due, Script.ADAPTIVE_INTERVAL)
        : due || (kind == Kind.WARM_UP && t <= Script.WARM_UP)) {
      for (State state : active) {
        state.velocity = 0.5 * state.velocity + state.anchor - x;
        state.x = state.anchor = kind == Kind.OUTER ? state.anchor - 0.7 * state.velocity : x;
        state.u = kind == Kind.KEEP ? state.u : kind == Kind.CLEAR ? 0 : u;
        state.due = t + Script.ADAPTIVE_INTERVAL;
      }
    }
  }

  private void overlap(List<State> active, long t, boolean due) {
    if (due) {
      for (State state : active) {
        state.sentX = state.x;
        state.sentU = state.u;
        state.due = t + Script.DELAY;
      }
      launched = active;
    } else if (t == active.get(0).due) {
      List<State> terms = launched.isEmpty() ? active : launched;
      double x = average(terms, s -> s.sentX);
      double u = average(terms, s -> s.sentU);
      active.forEach(state -> state.x += x - state.sentX);
      active.forEach(state -> state.u += u - state.sentU);
    }
  }

  private void synchronize(long[] base, int leaver) {
    List<State> present = new ArrayList<>(workers);
    present.removeIf(state -> workers.indexOf(state) == leaver);
    if (script.size() == 1 || present.isEmpty()) {
      return;
    }
    List<State> stepped = present.stream().filter(s -> s.step != base[workers.indexOf(s)]).toList();
    State leader =
        present.stream()
            .max(
                Comparator.comparingLong((State s) -> s.step)
                    .thenComparing(s -> started[workers.indexOf(s)])
                    .thenComparing(s -> -workers.indexOf(s)))
            .orElseThrow()
            .copy();
    State mean = State.mean(stepped.isEmpty() ? present : stepped);
    boolean anyStarted = present.stream().anyMatch(s -> started[workers.indexOf(s)]);
    for (State state : present) {
      int rank = workers.indexOf(state);
      boolean ownMomentum = kind == Kind.KEEP || kind == Kind.CLEAR;
      state.u = !ownMomentum ? mean.u : started[rank] || !anyStarted ? state.u : leader.u;
      state.x = state.anchor = mean.x;
      state.step = leader.step;
      state.velocity = leader.velocity;
      state.due = kind == Kind.OVERLAP ? 0 : leader.due;
      started[rank] = anyStarted;
    }
    anchorsMissing = startsDiffer = false;
  }

  private static double average(List<State> states, ToDoubleFunction<State> value) {
    return states.stream().mapToDouble(value).average().orElseThrow();
  }
}

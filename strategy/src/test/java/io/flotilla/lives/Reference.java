package io.flotilla.lives;

import com.google.common.collect.Multimaps;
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
    double rate = Script.FIRST_RATE;
    long step;

    /** The kind of strategy whose own variables follow, or null. */
    Kind options;

    boolean anchored;
    double anchor;
    double velocity;

    /** The step of the next adaptive round, or the one that applies the round under way. */
    long due;

    double sentX;
    double sentU;

    /** The means of the round under way, or null if that was started before a restore. */
    State result;

    State copy() {
      return mean(List.of(this));
    }

    static State mean(List<State> parts) {
      State mean = new State();
      mean.x = average(parts, s -> s.x);
      mean.u = average(parts, s -> s.u);
      mean.rate = average(parts, s -> s.rate);
      mean.anchor = average(parts, s -> s.anchor);
      mean.velocity = average(parts, s -> s.velocity);
      mean.sentX = average(parts, s -> s.sentX);
      mean.sentU = average(parts, s -> s.sentU);
      mean.step = parts.get(0).step;
      mean.due = parts.get(0).due;
      mean.anchored = parts.get(0).anchored;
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
  private boolean startsDiffer;

  /** With no restored states, the workers start afresh. */
  Reference(Script script, List<State> restored) {
    this.script = script;
    Kind chosen = script.kind();
    Kind alone = chosen.hasOuterStep() ? Kind.OUTER : chosen == Kind.CLEAR ? chosen : Kind.PERIODIC;
    kind = script.size() > 1 ? chosen : alone;
    started = new boolean[script.size()];
    startsDiffer = restored.isEmpty() && script.startsDiffer();
    for (int rank = 0; rank < script.size(); rank++) {
      State state = restored.isEmpty() ? new State() : restored.get(rank).copy();
      state.x = restored.isEmpty() ? script.start(rank) : state.x;
      if (state.options != kind) {
        state.options = kind;
        state.velocity = kind.hasOuterStep() ? state.velocity : 0;
        state.due = 0;
        state.anchored = false;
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
      double mean = average(active, s -> s.x);
      for (State state : active) {
        if (state.step == 0 || !state.anchored) {
          state.anchor = state.step == 0 ? state.x : mean;
          state.anchored = true;
        }
        update(state, phase, i);
      }
      if (startsDiffer && active.size() > 1) {
        for (int rank = 0; rank < steps.size(); rank++) {
          // With two ops, a worker that takes no step waits in synchronize and is given nothing.
          if (steps.get(rank) > 0 || !script.secondOp()) {
            workers.set(rank, active.get(0).copy());
            base[rank] = steps.get(rank) == 0 ? 1 : 0;
            started[rank] = true;
          }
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

  private void update(State state, int phase, int i) {
    int rank = workers.indexOf(state);
    if (i == script.changesRateAt()) {
      state.rate = script.rate(rank, phase);
    }
    if (script.row(rank, i) == 0) {
      state.u = 0.5 * state.u + state.x - script.target(rank, phase, i);
      state.x -= state.rate * state.u;
    }
    state.step++;
  }

  private void round(List<State> active, long t) {
    double x = average(active, s -> s.x);
    double u = average(active, s -> s.u);
    boolean due = t % Script.INTERVAL == 0;
    if (kind == Kind.GOSSIP) {
      double share = (double) active.size() / script.size();
      active.forEach(state -> state.x += share * (x - state.x));
      active.forEach(state -> state.u += share * (u - state.u));
    } else if (kind.delay > 0) {
      // The weight is in the first of two fragments, whose turn comes half-way through an interval.
      overlap(active, t, kind.streams() ? t % Script.INTERVAL == Script.INTERVAL / 2 : due);
    } else if (kind == Kind.ADAPTIVE
        ? t >= Math.max(active.get(0).due, Script.ADAPTIVE_INTERVAL)
        : due || (kind == Kind.WARM_UP && t <= Script.WARM_UP)) {
      for (State state : active) {
        state.x = outerStep(state, x);
        state.u = kind == Kind.KEEP ? state.u : kind == Kind.CLEAR ? 0 : u;
        state.due = t + Script.ADAPTIVE_INTERVAL;
      }
    } else if (kind == Kind.HIERARCHY && t % Script.HOST_INTERVAL == 0) {
      for (List<State> host :
          Multimaps.asMap(Multimaps.index(active, s -> Script.host(workers.indexOf(s)))).values()) {
        State mean = State.mean(host);
        host.forEach(state -> state.x = mean.x);
        host.forEach(state -> state.u = mean.u);
      }
    }
  }

  private double outerStep(State state, double mean) {
    if (kind.hasOuterStep()) {
      state.velocity = 0.5 * state.velocity + state.anchor - mean;
      state.anchor -= 0.7 * state.velocity;
      return state.anchor;
    }
    return mean;
  }

  private void overlap(List<State> active, long t, boolean due) {
    if (due) {
      for (State state : active) {
        state.sentX = state.x;
        state.sentU = state.u;
        state.due = t + kind.delay;
      }
      State result = State.mean(active);
      active.forEach(state -> state.result = result);
    } else if (t == active.get(0).due) {
      finish(active);
    }
  }

  /** Applies the round under way. One that was restored is run now, by these workers. */
  private void finish(List<State> states) {
    State restored = State.mean(states);
    for (State state : states) {
      State result = state.result == null ? restored : state.result;
      state.x += outerStep(state, result.sentX) - state.sentX;
      state.u += result.sentU - state.sentU;
      state.due = 0;
    }
  }

  private void finishRoundsUnderWay(List<State> present) {
    for (State state : present) {
      if (state.due > state.step && state.result != null) {
        finish(List.of(state));
      }
    }
    if (present.stream().allMatch(state -> state.due > state.step)) {
      finish(present);
    }
  }

  private void synchronize(long[] base, int leaver) {
    List<State> present = new ArrayList<>(workers);
    present.removeIf(state -> workers.indexOf(state) == leaver);
    if (script.size() == 1 || present.isEmpty()) {
      return;
    }
    if (kind.delay > 0) {
      finishRoundsUnderWay(present);
    }
    List<State> stepped = present.stream().filter(s -> s.step != base[workers.indexOf(s)]).toList();
    State leader =
        present.stream()
            .max(
                Comparator.comparingLong((State s) -> s.step)
                    .thenComparing(s -> started[workers.indexOf(s)])
                    .thenComparingInt(s -> -workers.indexOf(s)))
            .orElseThrow()
            .copy();
    State mean = State.mean(stepped.isEmpty() ? present : stepped);
    boolean anyStarted = present.stream().anyMatch(s -> started[workers.indexOf(s)]);
    for (State state : present) {
      int rank = workers.indexOf(state);
      boolean keepsOwn = started[rank] || !anyStarted;
      boolean ownMomentum = kind == Kind.KEEP || kind == Kind.CLEAR;
      state.u = !ownMomentum ? mean.u : keepsOwn ? state.u : leader.u;
      state.rate = keepsOwn ? state.rate : leader.rate;
      state.x = mean.x;
      state.anchor = mean.anchor;
      state.anchored = leader.anchored;
      state.step = leader.step;
      state.velocity = leader.velocity;
      state.due = leader.due;
      started[rank] = anyStarted;
    }
    startsDiffer = false;
  }

  private static double average(List<State> states, ToDoubleFunction<State> value) {
    return states.stream().mapToDouble(value).average().orElseThrow();
  }
}

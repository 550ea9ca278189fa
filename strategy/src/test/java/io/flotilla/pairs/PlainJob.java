package io.flotilla.pairs;

import static io.flotilla.pairs.Choice.ADAPTIVE;
import static io.flotilla.pairs.Choice.CLEAR;
import static io.flotilla.pairs.Choice.GOSSIP;
import static io.flotilla.pairs.Choice.HIERARCHY;
import static io.flotilla.pairs.Choice.KEEP;
import static io.flotilla.pairs.Choice.OUTER_MOMENTUM;
import static io.flotilla.pairs.Choice.OVERLAP;
import static io.flotilla.pairs.Choice.SPARSE_TABLES;
import static io.flotilla.pairs.Choice.STREAMING;
import static io.flotilla.pairs.Choice.WARM_UP;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.function.IntPredicate;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;
import java.util.stream.Stream;

/**
 * Follows each value of the {@link Program} on every worker, as the manual describes the options,
 * in doubles and with no library code. It rounds nothing, so the lossy options must only stay near
 * it.
 */
final class PlainJob {
  private static final int SIZE = Program.HOSTS.length();
  private static final double[][] LINE = {
    {2 / 3., 1 / 3., 0}, {1 / 3., 1 / 3., 1 / 3.}, {0, 1 / 3., 2 / 3.}
  };

  private enum Of {
    VECTOR,
    SCALAR,
    TABLE,
    MEAN
  }

  private final Kind kind;
  private final List<Choice> choices;
  private final Of of;
  private final int index;
  private final boolean sparse;
  private final int stride;
  private final int delay;

  /** For each worker, the value and then its two slots. */
  private final double[][] state = new double[SIZE][3];

  /** Each worker's mean gradient in this step, and whether it has had one. */
  private final double[] gradient = new double[SIZE];

  private final boolean[] lookedUp = new boolean[SIZE];

  private double[][] sent;
  private int appliedAt;
  private double anchor;
  private double velocity;
  private boolean touched;

  private PlainJob(Kind kind, List<Choice> choices, Of of, int index) {
    this.kind = kind;
    this.choices = choices;
    this.of = of;
    this.index = index;
    sparse = of == Of.TABLE && has(SPARSE_TABLES);
    stride = has(ADAPTIVE) ? 3 : has(STREAMING) ? 4 : 8;
    delay = has(OVERLAP) ? 1 : !has(STREAMING) ? 0 : has(HIERARCHY) ? 1 : 3;
  }

  /** Returns what {@link Program#run} must return on each rank. */
  static List<double[]> run(Kind kind, List<Choice> choices) {
    List<PlainJob> values = new ArrayList<>();
    for (Of of : Of.values()) {
      for (int index = 0; index < (of == Of.SCALAR ? 1 : Program.LENGTH); index++) {
        values.add(new PlainJob(kind, choices, of, index));
      }
    }
    int runs = Program.runsPerStep(choices);
    for (int run = 1; run <= Program.STEPS * runs; run++) {
      int t = run / runs;
      for (int rank = 0; rank < SIZE; rank++) {
        for (PlainJob value : values) {
          value.seeBatch(rank, run, runs);
        }
        if (run % runs == 0) {
          update(values, rank, t, choices.contains(Choice.CLIPPING));
        }
      }
      for (PlainJob value : values) {
        if (run % runs == 0) {
          value.endStep(t);
        }
        if (Program.synchronizesAfter(run, runs)) {
          value.synchronize(t);
        }
      }
    }
    return IntStream.range(0, SIZE)
        .mapToObj(rank ->
            DoubleStream.concat(
                    values.stream().mapToDouble(value -> value.state[rank][0]),
                    DoubleStream.of(Program.SECOND_RATE))
                .toArray())
        .toList();
  }

  private static void update(List<PlainJob> values, int rank, int t, boolean clips) {
    double norm =
        Math.sqrt(values.stream().mapToDouble(value -> Math.pow(value.gradient[rank], 2)).sum());
    double factor = clips && norm > Program.CLIP_NORM ? Program.CLIP_NORM / norm : 1;
    values.forEach(value -> value.update(rank, t, factor));
  }

  private void update(int rank, int t, double factor) {
    double[] own = state[rank];
    if (of != Of.MEAN && (lookedUp[rank] || !sparse)) {
      double[] slots = {own[1], own[2]};
      double rate = t <= Program.LAST_STEP_AT_FIRST_RATE ? Program.FIRST_RATE : Program.SECOND_RATE;
      own[0] -= kind.update(slots, factor * gradient[rank], rate, t);
      System.arraycopy(slots, 0, own, 1, 2);
      touched = true;
    }
    gradient[rank] = 0;
    lookedUp[rank] = false;
  }

  private void seeBatch(int rank, int run, int runs) {
    double error = state[rank][0] - Program.target(rank, of == Of.TABLE ? 0 : index, run);
    if (of == Of.MEAN) {
      state[rank][0] -= 0.25 * error;
    } else if (of != Of.TABLE || Program.row(rank, run) == index) {
      gradient[rank] += error / runs;
      lookedUp[rank] = true;
    }
  }

  private void endStep(int t) {
    if (t == 1 && kind == Kind.OWN_STEP) {
      Arrays.setAll(state, rank -> state[0].clone());
      anchor = state[0][0];
    } else if (t % stride == 0 || (has(WARM_UP) && t <= 3)) {
      startRound(t);
    } else if (has(HIERARCHY) && t % 2 == 0) {
      average(rank -> Program.HOSTS.charAt(rank) == 'a');
    }
    if (sent != null && t == appliedAt) {
      finishRound(t);
    }
  }

  private void synchronize(int t) {
    if (sent != null) {
      finishRound(t);
    }
    average(rank -> true);
  }

  private void startRound(int t) {
    int fragment = index / ((Program.LENGTH + 1) / 2);
    if (sparse ? touched : !has(STREAMING) || fragment == (t / stride - 1) % 2) {
      sent = Stream.of(state).map(double[]::clone).toArray(double[][]::new);
      appliedAt = t + delay;
      touched = false;
    }
    if (has(CLEAR)) {
      Stream.of(state).forEach(own -> own[1] = 0);
    }
  }

  private void finishRound(int t) {
    for (int part = 0; part < partsSent(); part++) {
      int column = part;
      double mean = Stream.of(sent).mapToDouble(theirs -> theirs[column]).average().orElseThrow();
      double result = part == 0 && of != Of.MEAN && has(OUTER_MOMENTUM) ? outerStep(mean, t) : mean;
      for (int rank = 0; rank < SIZE; rank++) {
        double[] weights = LINE[rank];
        double mix = IntStream.range(0, SIZE).mapToDouble(j -> weights[j] * sent[j][column]).sum();
        state[rank][part] += (has(GOSSIP) ? mix : result) - sent[rank][part];
      }
    }
    sent = null;
  }

  private double outerStep(double mean, int t) {
    if (has(WARM_UP) && t <= 3) {
      anchor = mean;
    } else {
      velocity = 0.5 * velocity + anchor - mean;
      anchor -= 0.7 * (0.5 * velocity + anchor - mean);
    }
    return anchor;
  }

  private void average(IntPredicate ranks) {
    List<double[]> some = IntStream.range(0, SIZE).filter(ranks).mapToObj(r -> state[r]).toList();
    for (int part = 0; part < partsSent(); part++) {
      int column = part;
      double mean = some.stream().mapToDouble(own -> own[column]).average().orElseThrow();
      some.forEach(own -> own[column] = mean);
    }
  }

  private int partsSent() {
    return has(KEEP) || has(CLEAR) ? 1 : 3;
  }

  private boolean has(Choice choice) {
    return choices.contains(choice);
  }
}

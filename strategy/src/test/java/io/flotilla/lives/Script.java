package io.flotilla.lives;

import com.google.common.collect.Iterables;
import io.flotilla.Strategy;
import io.flotilla.Topology;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;

/**
 * One run of a job, drawn at random. Its workers restore, and then go through some phases, each of
 * which is some steps and a {@code synchronize}.
 *
 * @param steps for each phase, how many steps each rank takes
 * @param skipEvery the victim skips one batch in so many, or none if this is zero
 * @param saveEvery the steps from one save to the next, or zero for only the last
 * @param endAfter how many steps of the last phase the victim takes before its ending
 * @param changesRateAt the step of each phase before which a worker sets its rate, or -1
 * @param secondOp whether the optimizer has a second op, which runs with the first
 */
record Script(
    int size,
    Kind kind,
    boolean elastic,
    boolean startsDiffer,
    List<List<Integer>> steps,
    int skipEvery,
    int saveEvery,
    boolean onlyRankZeroSaves,
    Ending ending,
    int victim,
    int endAfter,
    int changesRateAt,
    boolean secondOp) {

  static final int INTERVAL = 4;
  static final int WARM_UP = 3;
  static final int HOST_INTERVAL = 2;
  static final float FIRST_RATE = 0.1f;
  static final int ADAPTIVE_INTERVAL = 3;

  enum Kind {
    PERIODIC(0),
    KEEP(0),
    CLEAR(0),
    WARM_UP(0),
    OUTER(0),
    BFLOAT16(0),
    OVERLAP(2),
    GOSSIP(0),
    ADAPTIVE(0),
    QUANTIZED(0),
    STREAMING(1),
    HIERARCHY(0),
    SPARSE(0),
    OUTER_WITH_OVERLAP(3),
    OUTER_WITH_STREAMING(1);

    /** The steps from the start of a round until it is applied. */
    final int delay;

    Kind(int delay) {
      this.delay = delay;
    }

    boolean hasOuterStep() {
      return this == OUTER || this == OUTER_WITH_OVERLAP || this == OUTER_WITH_STREAMING;
    }

    boolean streams() {
      return this == STREAMING || this == OUTER_WITH_STREAMING;
    }

    boolean rounds() {
      return this == BFLOAT16 || this == QUANTIZED;
    }
  }

  enum Ending {
    FINISHES,
    CLOSES_EARLY,
    THROWS,
    CATCHES_AND_REPORTS,
    MEETS_A_NAN,
    REQUESTS_A_STOP
  }

  /** A run often keeps the options of the one before it, and so takes over their state. */
  static Script draw(Random random, int size, List<Script> before, boolean secondOp) {
    Kind kind =
        !before.isEmpty() && random.nextBoolean()
            ? Iterables.getLast(before).kind
            : Kind.values()[random.nextInt(Kind.values().length)];
    Ending ending = Ending.values()[Math.max(0, random.nextInt(-1, Ending.values().length))];
    int victim = random.nextInt(size);
    boolean even = ending == Ending.REQUESTS_A_STOP || random.nextBoolean();
    int skipEvery = even || random.nextBoolean() ? 0 : 3;
    List<List<Integer>> steps = new ArrayList<>();
    for (int phase = random.nextInt(2); phase >= 0; phase--) {
      int usual = random.nextInt(5, 14);
      steps.add(
          IntStream.range(0, size)
              .map(rank -> even ? usual : random.nextInt(4) == 0 ? 0 : random.nextInt(1, 14))
              .map(count -> ending == Ending.MEETS_A_NAN ? Math.max(1, count) : count)
              .boxed()
              .toList());
    }
    int last = steps.get(steps.size() - 1).get(victim);
    return new Script(
        size,
        kind,
        ending != Ending.MEETS_A_NAN && random.nextInt(3) == 0,
        // A NaN in a first step that is then replaced by rank 0's would do no harm.
        ending != Ending.MEETS_A_NAN && random.nextBoolean(),
        steps,
        skipEvery,
        List.of(0, 3, 5).get(random.nextInt(3)),
        random.nextInt(5) == 0,
        ending,
        victim,
        random.nextInt(Math.max(1, last)),
        random.nextBoolean() ? -1 : random.nextInt(1, 9),
        secondOp);
  }

  Strategy strategy() {
    Strategy plain = Strategy.periodic(INTERVAL);
    Strategy outer = plain.withOuterMomentum(0.7f, 0.5f, false);
    return switch (kind) {
      case PERIODIC, SPARSE -> plain;
      case KEEP -> plain.withMomentumRule(Strategy.MomentumRule.KEEP);
      case CLEAR -> plain.withMomentumRule(Strategy.MomentumRule.CLEAR);
      case WARM_UP -> plain.withWarmUp(WARM_UP);
      case OUTER -> outer;
      case BFLOAT16 -> plain.withBfloat16();
      case OVERLAP -> plain.withOverlap(kind.delay);
      case QUANTIZED -> plain.withQuantization(8);
      case STREAMING -> plain.withStreaming(2);
      case HIERARCHY -> plain.withHierarchy(HOST_INTERVAL);
      case OUTER_WITH_OVERLAP -> outer.withOverlap(kind.delay);
      case OUTER_WITH_STREAMING -> outer.withStreaming(2);
      case GOSSIP -> Strategy.gossip(Topology.complete());
      case ADAPTIVE -> Strategy.adaptive(0.05, ADAPTIVE_INTERVAL, ADAPTIVE_INTERVAL);
    };
  }

  /** Returns whether the victim's ending must fail every worker. */
  boolean failsTheJob() {
    return ending == Ending.MEETS_A_NAN || (crashes() && !elastic);
  }

  boolean crashes() {
    return ending == Ending.THROWS || ending == Ending.CATCHES_AND_REPORTS;
  }

  /** Hosts are told apart by their addresses, so two ways to write loopback make two hosts. */
  static String host(int rank) {
    return rank % 2 == 0 ? "127.0.0.1" : "localhost";
  }

  float rate(int rank, int phase) {
    return 0.03f + 0.01f * rank + 0.1f * phase;
  }

  /**
   * Returns the row that a step looks up in a sparse table. The weight that is followed is row 0.
   */
  int row(int rank, int step) {
    return kind == Kind.SPARSE && (step + rank) % 7 > 1 ? 1 : 0;
  }

  double start(int rank) {
    return startsDiffer ? -1 - rank : -1;
  }

  /** Returns the value towards which a rank's batch pulls x. Steps count from 0 in each phase. */
  double target(int rank, int phase, int step) {
    int batch = rank == victim && skipEvery > 0 ? step + step / (skipEvery - 1) : step;
    return 1 + 2 * rank + Math.sin(batch + 5.0 * phase + rank);
  }
}

package io.flotilla.samples;

import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.GroupSettings;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.testing.internal.Child;
import io.flotilla.transport.testing.internal.Groups;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.function.BooleanSupplier;

/**
 * A worker that loads no TensorFlow. It averages values, checks each mean, and prints a hash of
 * them all. Its arguments are the number of values and of rounds, and perhaps a file: it then goes
 * on until that exists, and for as many rounds again.
 */
final class Rounds {
  /** The first half of the values, which reads as DCBA in a capture. */
  private static final float PATTERN = Float.intBitsToFloat(0x41424344);

  private static final int STEP = 0;
  private static final int HASH = 1;
  private static final int LAST_STEP = 2;

  private final Group group;
  private final Communicator communicator;
  private final int floats;

  /** What a newcomer is handed. */
  private final float[] state = {0, 0, Float.MAX_VALUE};

  private int generation;

  private Rounds(Group group, int floats) {
    this.group = group;
    this.floats = floats;
    communicator = group.openCommunicator();
  }

  static List<String> command(int floats, int rounds) {
    return Child.java(Rounds.class, "" + floats, "" + rounds);
  }

  static List<String> until(Path stop, int floats) {
    return Child.java(Rounds.class, "" + floats, "3", stop.toString());
  }

  public static void main(String[] arguments) {
    try (Group group = new GroupSettings(Map.of()).join(null)) {
      new Rounds(group, Integer.parseInt(arguments[0]))
          .run(
              Integer.parseInt(arguments[1]),
              () -> arguments.length < 3 || Files.exists(Path.of(arguments[2])));
    }
  }

  private void run(int rounds, BooleanSupplier mayStop) {
    if (group.isNewcomer()) {
      float[] given = Groups.through(state, payload -> communicator.rejoin(1, payload));
      System.arraycopy(given, 0, state, 0, state.length);
    }
    System.out.println("host of " + group.ranksOnThisHost() + ", sealed to " + group.sealedRanks());
    for (int done = 1; state[STEP] < state[LAST_STEP]; done++) {
      if (round(mayStop.getAsBoolean())) {
        state[LAST_STEP] = Math.min(state[LAST_STEP], state[STEP] + rounds - 1);
      }
      if (communicator.hasNewcomers()) {
        Groups.through(state, payload -> communicator.handOver(1, payload));
      }
      if (generation != group.generation()) {
        generation = group.generation();
        System.out.println("Generation " + generation + " has ranks " + group.ranks());
      }
      if (done == 2) {
        System.out.println("training");
      }
    }
    group.describeLinks().forEach((rank, way) -> System.out.println("to " + rank + ": " + way));
    System.out.println("bits " + (int) state[HASH] + " of " + group.size());
    // Nobody leaves until all have looked at their links.
    communicator.round(Communicator.NO_STEP, new Payload(), attempt -> attempt.allGather(""));
  }

  /** Returns whether any worker may stop. The first value is that vote, and the second the rank. */
  private boolean round(boolean mayStop) {
    int step = (int) ++state[STEP];
    float[] values = new float[floats];
    for (int i = 2; i < floats; i++) {
      values[i] = value(i, step, group.rank());
    }
    values[0] = mayStop ? 1 : 0;
    values[1] = group.rank();
    float[] mean =
        Groups.through(
            values,
            payload ->
                communicator.round(step, payload, attempt -> attempt.allReduceMean(payload)));
    for (int i = 2; i < floats; i++) {
      if (!(Math.abs(mean[i] - value(i, step, mean[1])) < 1e-3)) {
        throw new IllegalStateException("value " + i + " of round " + step + " is " + mean[i]);
      }
    }
    state[HASH] = (31 * (int) state[HASH] + Arrays.hashCode(mean)) & 0xFFFFFF;
    return mean[0] > 0;
  }

  /** The sums are not exact, so their bits depend on their order. */
  private float value(int index, int step, float rank) {
    return index < floats / 2 ? PATTERN : rank / 3 + (index + step) % 1021 / 7f;
  }
}
